"""Comparing an image with its ONNX model: the right answers, the errors of the outputs, and those
of each layer. `syncomp check` prints them, and `compile --max-error` steers by them.
"""
