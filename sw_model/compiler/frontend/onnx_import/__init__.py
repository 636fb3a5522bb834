"""The front end for ONNX. `importer.py` walks the nodes. Those that the chip can run find their
handler through `operators.py`, and the others go to the `tail`.
"""
