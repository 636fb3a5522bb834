"""Reading the INPUT and the labels of a command. `input_files.py` tells what a file holds, and
hands it to `pictures/` or `recordings/`.
"""
