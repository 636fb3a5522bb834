"""The tools that tests, benches and benchmarks share: outside references, planted faults, and the
records of releases. Nothing here is a test.
"""
