"""Benches, tests, benchmarks and the example network."""
