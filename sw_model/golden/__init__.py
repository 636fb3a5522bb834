"""The golden model: the SCU, the ESU, the lanes and the fire scan as plain loops, and a chip
made of them. The RTL must give its bits.
"""
