"""The event-to-synapse unit, which is the paper's Algorithm 4. `esu.py` joins the parts:
a planner works out which kernel positions count, and the walker loops over them.
"""
