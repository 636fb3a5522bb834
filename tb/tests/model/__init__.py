"""Tests of the tables, the image file, the golden model and the memory study.
They hold the golden model to outside answers.
"""
