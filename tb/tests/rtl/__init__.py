"""Tests that simulate, prove or synthesise the RTL, and those of the folder that ships with it.
The cocotb benches themselves are in `tb/benches`.
"""
