"""The sigma models' actions in two dimensions as SymPy expressions, for files that add a term."""

import sympy
from nsptgen.codegen.physics.fields.matrices.derivative import product
from nsptgen.codegen.physics.fields.matrices.notation import Traces
from nsptgen.codegen.physics.symbols import ReTr

standard, symanzik = (
    sympy.Add(*(sympy.Rational(w) * ReTr(product(word)) for word, w in terms.items()))
    for terms in (Traces().built_in(2)[name] for name in ("standard", "symanzik"))
)
