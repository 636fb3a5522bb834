"""The plans for a large chip that weights nearly fill, where speed must come from the wavefront.

`search.py` tries the `moves.py` on a floorplan, and `forecast.py` judges each by the `tables.py`.
"""
