"""Tests that use syncomp as a user does: through the command, and from an installed wheel.
Each runs in a process of its own.
"""
