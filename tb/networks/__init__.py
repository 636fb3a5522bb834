"""The networks that tests, benches and benchmarks run: seeded random ones, single layers, and the
public models. Nothing here is a test.
"""
