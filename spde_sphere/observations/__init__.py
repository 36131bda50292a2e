"""Observations: linear operators on a field, with their errors."""
