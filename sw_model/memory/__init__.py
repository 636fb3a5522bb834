"""The paper's memory study: what a network takes under its schemes, and as syncomp compiles it.
It holds the counting rules, the paper's networks and the plot.
"""
