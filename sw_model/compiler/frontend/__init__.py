"""From a model file to a layer graph: a folder for each format, and the builders of layers
that they share.
"""
