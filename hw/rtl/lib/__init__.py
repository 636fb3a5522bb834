"""Parts that several blocks use: streams, memory ports, queues, SRAM banks and arithmetic.
Nothing here imports a block.
"""
