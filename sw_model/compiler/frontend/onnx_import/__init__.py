"""The front end for ONNX. `walk.py` visits the nodes. Those that the chip can run find their
handler through `operators.py`, and the others go to the `tail`.
"""
