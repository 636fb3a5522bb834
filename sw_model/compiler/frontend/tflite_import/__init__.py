"""The front end for TFLite. It only translates: `file.py` reads the flatbuffer, and `translate.py`
writes the same model in ONNX, with the operators of `layers.py` and `moves.py`.
"""
