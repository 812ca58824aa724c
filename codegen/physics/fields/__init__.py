"""The kinds of field. Each has a folder with the same five files.

Without SymPy, `notation.py` says how its actions are written, and `target.py` declares its state.
With SymPy, `space.py` derives its motion, `action.py` its energy and force, and `monitors.py` the
densities that watch a run. The files beside this one define what each must give.
"""
