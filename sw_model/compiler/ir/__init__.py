"""The layer graph that front ends build, passes change and the back end reads.
It knows nothing of file formats or of cores.
"""
