"""The back end, which turns a finished layer graph into an image. `mapping.py` leads: it cuts the
layers into fragments, places their cores, schedules them and emits the words.
"""
