"""Amaranth components, the flows around them, and the command line."""
