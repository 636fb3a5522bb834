"""Sparse kernels, which the paper does not have: lists of single synapses. The fetcher reads them
and finds where they land, and the reader makes beats of them.
"""
