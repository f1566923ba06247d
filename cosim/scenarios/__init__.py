"""Possible futures of a case, drawn from its forecast."""
