"""What runs outside tools on the RTL: writing Verilog, building and driving simulators,
synthesis, and place and route.
"""
