"""The network on chip: the router, the tile that joins it to a core, and the mesh of tiles.
It moves packets, and does not look into their bodies.
"""
