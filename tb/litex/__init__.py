"""A LiteX SoC with a VexRiscv that classifies digits by DMA: simulated, and built for a ULX3S."""
