"""Choosing a mapping: `candidates.py` tries a goal's plans, and `judging.py` picks the fastest."""
