"""The fire scan, which visits every neuron of a window, applies its activation and neuron
model, and hands those that fire to the SCU.
"""
