"""The passes, each of which takes a valid layer graph and leaves a valid one.
They come between a front end and the back end.
"""
