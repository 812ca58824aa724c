"""Derives the physics with SymPy, and turns it into cached kernels and F_k(L) modules.

The public interface is the command `python -m codegen`. The modules in here are internal.
"""
