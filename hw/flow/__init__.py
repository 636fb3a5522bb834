"""Verilog generation, synthesis and simulators."""
