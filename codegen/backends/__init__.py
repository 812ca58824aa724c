"""What a number is: a truncated series, points on a contour, or a plain float.

A back end supplies arithmetic and a memory layout. It reads a `program.sweeps.Program`, and never
learns the model, the number of dimensions or stages, or what is measured.
"""
