"""Measurements too long or too machine-bound for tests. Each returns a table, headers first."""
