"""Pictures and videos as a model's input. `files.py` decodes them, and `feeding.py` gives them the
model's size, layout and range.
"""
