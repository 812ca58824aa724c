"""The one description of a step: typed operations, sweeps made of them, and passes over those.

`physics` writes a program in these terms, and a back end reads it. Neither imports the other.
"""
