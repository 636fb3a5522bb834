"""From a lowered layer graph to an image: cut it into fragments, place their cores, schedule
them, and emit the words.
"""
