"""Event recordings. `arrays.py`, `cameras.py` and `csv_file.py` each give a `Recording`, which
`binning.py` turns into the frames of a spiking network as it streams.
"""
