"""The series engine: a number is a truncated power series in g."""
