"""The plans for hardware with windows. A core holds one tile of a layer, or some of its channels.

`tilings.py` chooses how many parts each layer has, by `edge_costs.py`. `placing.py` gives each part
a core, and `plans.py` hands both to the cutter.
"""
