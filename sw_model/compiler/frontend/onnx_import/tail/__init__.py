"""The part of a model that follows the chip's last layer, and runs on the host: which nodes belong
to it, how much work they are, and the ONNX model that is made of them.
"""
