"""The layer graph that front ends build, passes change and the back end reads, and its rules.
It knows nothing of model files, or of how layers are cut and placed.
"""
