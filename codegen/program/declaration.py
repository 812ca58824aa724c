"""What a program tells the runtime about a run, as plain data that loads without SymPy."""

AXES = "tsrq"
"""The names of a lattice's axes. Their number is the highest dimension."""
