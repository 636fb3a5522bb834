"""The hardware: Amaranth components, and the flows that turn them into Verilog, areas and
simulators. It builds on `sw_model`, and knows nothing of the command line or the tests.
"""
