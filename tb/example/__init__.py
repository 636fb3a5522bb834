"""A small CNN for handwritten digits."""
