"""What the cocotb benches are made of: the runner, the agents for streams and memory ports,
random words, and designs that exist only to be tested.
"""
