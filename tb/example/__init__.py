"""How the example network in `syncomp/example` was trained, and its run in `make sim`.
`digits.onnx` is a link to it.
"""
