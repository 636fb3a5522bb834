"""The passes, one to a file. Each takes a valid layer graph and leaves a valid one.
`sw_model/compiler/pipeline.py` lists them in their order.
"""
