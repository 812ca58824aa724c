"""The built-in actions as SymPy expressions, for action files that add a term to one."""

import sympy
from nsptgen.codegen.physics.action import ACTIONS
from nsptgen.codegen.physics.symbols import ReTr, product

standard, symanzik = (
    sympy.Add(*(sympy.Rational(w) * ReTr(product(word)) for word, w in ACTIONS[name].items()))
    for name in ("standard", "symanzik")
)
