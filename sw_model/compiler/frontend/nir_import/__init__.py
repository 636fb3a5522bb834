"""The front end for NIR, the exchange format of spiking networks.
`importer.py` walks the graph; `cells.py` and `stateless.py` build the layers of its nodes.
"""
