"""The host port, with AXI on one side and packets on the other. It holds the registers, and
carries out the commands of the input stream.
"""
