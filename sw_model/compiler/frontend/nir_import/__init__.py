"""The front end for NIR, the exchange format of spiking networks. `importer.py` walks the graph.
`frameworks.py` says how each exporter steps its neurons, which the file itself does not record.
"""
