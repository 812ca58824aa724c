"""What is known of a theory without simulation. No file here needs SymPy.

Each kind of field has a file here that sets KNOWLEDGE, and `Target.known` names that file.
docs/method.md says which orders are known.
"""

import importlib
from functools import lru_cache

from nsptgen.codegen.physics.known.general import Knowledge
from nsptgen.codegen.physics.theory import Theory


def known(theory: Theory) -> Knowledge:
    """Return what is known of a theory. A lattice or an ensemble stands for its theory."""
    return _known(theory.theory)


@lru_cache(maxsize=256)
def _known(theory: Theory) -> Knowledge:
    name = theory.physics.target.known
    return importlib.import_module(f"{__name__}.{name}").KNOWLEDGE(theory)
