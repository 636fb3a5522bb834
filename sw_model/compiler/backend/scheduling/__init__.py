"""Scheduling: which windows fire in which step, and in what order their neurons fire.
Every neuron must sum its terms in one fixed order, whatever the timing.
"""
