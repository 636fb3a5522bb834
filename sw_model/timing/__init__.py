"""The cost model: how many cycles the hardware takes for a step, given which neurons send.
`rules.py` has the rates, and `timer.py` follows each event through the blocks that it meets.
"""
