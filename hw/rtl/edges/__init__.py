"""What `--edges` adds to a chip: bridges that carry its links to its neighbours, and the rounds of
questions by which the host's chip learns that all of them are idle.
"""
