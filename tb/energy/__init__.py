"""Energy at the gate level: simulates a netlist on real frames, and prices what toggles from the
Liberty files. The costs that `syncomp profile` uses are fitted to it. See docs/energy.md.
"""
