"""Tests that compile networks, and compare what they give with ONNX Runtime or with
NIR's equations.
"""
