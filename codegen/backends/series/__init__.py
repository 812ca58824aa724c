"""Arithmetic on truncated power series in g."""
