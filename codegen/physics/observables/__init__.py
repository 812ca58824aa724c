"""What a run measures beside the energy. No file here imports SymPy, which is slow to load.

`choice.py` reads what a user asks for, and `measuring.py` turns that into values and the probes
that measure them. The built-in observables are the functions in `built_in.py`.
"""

from nsptgen.codegen.physics.observables import built_in
from nsptgen.codegen.physics.observables.choice import MAX_NAME, MAX_OWN, resolve, tidied, usage
from nsptgen.codegen.physics.observables.measuring import each_measured, measured
from nsptgen.codegen.physics.observables.registry import MAX_VALUES, OBSERVABLES, Chosen, observable

__all__ = [
    "MAX_NAME",
    "MAX_OWN",
    "MAX_VALUES",
    "OBSERVABLES",
    "Chosen",
    "built_in",
    "each_measured",
    "measured",
    "observable",
    "resolve",
    "tidied",
    "usage",
]
