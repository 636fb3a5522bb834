"""The chip, as Amaranth components. Start with `scu.py` and `esu/`, which are the paper's blocks.
Of `sw_model`, only the tables in `formats` may be imported here.
"""
