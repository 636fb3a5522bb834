"""Cutting layers into fragments that fill numbered cores. `cutter.py` does what the hardware
demands, and a `CutPlan` makes the choices that are left: `packing.py` and `spread.py` have plans.
"""
