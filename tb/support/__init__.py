"""What tests, benches and benchmarks share: outside references, public models, random networks.
Nothing here is a test.
"""
