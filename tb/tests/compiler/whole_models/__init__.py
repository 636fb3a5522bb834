"""Tests of what real ONNX models bring besides their layers: reshapes, awkward numbers, their
exporters' habits and tails.
"""
