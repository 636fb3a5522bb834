"""The plans for a large chip that weights nearly fill, where speed must come from the wavefront.

`tables.py` defines the terms. `search.py` tries `moves.py` on a floor, and `forecast.py` judges it.
"""
