"""How the chip runs ONNX's operators, with a file for each family. A handler builds the layers that
a node needs, or raises a SyncompError that says why the chip cannot run it.
"""
