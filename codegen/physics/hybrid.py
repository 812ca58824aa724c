"""The program of hybrid Monte Carlo (Duane et al., Phys. Lett. B 195, 216), for any manifold.

The momentum P is scaled such that H = ½ Σ|P|² + S. It is a Langevin step with a memory: the same
force and the same noise. The kernel runs at g = 1, and a time t enters as its eps: g t in a drift
and t/g in a kick. `splitting.py` says how these follow each other.
"""

import sympy
from nsptgen.codegen.physics.langevin import measure
from nsptgen.codegen.physics.manifold import Manifold
from nsptgen.codegen.program.operations import Field, eps, type_of
from nsptgen.codegen.program.sweeps import Program, assign


def hybrid_program(manifold: Manifold) -> Program:
    """`drift_along` takes the velocity in the place of noise. It serves Fourier acceleration."""
    U, speed, normal = manifold.U, sympy.sqrt(manifold.mobility), manifold.unit_noise
    P = Field("P", type_of(normal))
    procedures = {
        "refresh": [assign({P: normal})],
        "kick": [assign({P: manifold.carried(P - eps / speed * manifold.force(U), U)})],
        "drift": [assign(manifold.geodesic(P, eps * speed))],
        "energy": measure("energy", manifold.symmetric_energy),
        "reunitarise": manifold.reunitarise(),
        "fix_determinant": manifold.fix_determinant(),
    }
    if manifold.has_one_algebra:
        procedures["drift_along"] = [assign({U: manifold.rotate(eps * speed * normal, U)})]
    return Program(procedures)
