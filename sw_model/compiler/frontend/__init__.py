"""The front ends, which turn a model into a layer graph. Each file format has a folder, and the
files here build the layers that all formats share.
"""
