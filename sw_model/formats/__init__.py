"""The tables: words, commands, registers and number formats, each defined once. They are all
that the RTL and the golden model share, so nothing here may say how a block behaves.
"""
