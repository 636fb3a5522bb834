"""The pytest suite, with a folder for each part of the product. The tests beside this file
concern the whole project: its layout, its docs and its promises.
"""
