"""The front end for ONNX. `importer.py` walks the nodes, and `operators.py` finds each one's
handler in the other files, which each hold one family of operators.
"""
