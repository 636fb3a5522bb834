"""What writes the generated parts of the docs, from the tables and from measured figures.
`make docs` and `make paper` run it.
"""
