"""python -m codegen"""

import argparse
from collections.abc import Sequence

from nsptgen.codegen import console
from nsptgen.codegen.checks import one_of
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.finite_volume import module_path
from nsptgen.codegen.physics.action import ACTIONS
from nsptgen.codegen.physics.integrators import RELEASED
from nsptgen.codegen.physics.lattice import MAX_DIM, USUAL_DIM
from nsptgen.codegen.physics.models import MODELS, USUAL_MODEL
from nsptgen.codegen.spec import ENGINES, MAX_ORDER, KernelSpec, contour_points


def add_kernel_options(parser: argparse.ArgumentParser, needs_order: bool = True) -> None:
    add = parser.add_argument
    targets = {name: model.target for name, model in MODELS.items()}
    limits = ", ".join(f"{name} {x.only_N or x.highest_N}" for name, x in targets.items())
    add("--N", type=int, help=f"the N of SU(N), O(N) or CP(N-1); at most: {limits}")
    add("--order", type=int, required=needs_order, help=f"highest power of g, 2 to {MAX_ORDER}")
    add("--model", default=USUAL_MODEL, help=f"{', '.join(MODELS)} (default: {USUAL_MODEL})")
    add("--dim", type=int, help=f"dimensions of the lattice, 1 to {MAX_DIM} (default: {USUAL_DIM})")
    add("--engine", default="auto", help=f"{', '.join(ENGINES)} (default: auto)")
    add(
        "--action",
        default="standard",
        help=f"{', '.join(ACTIONS)} or a .py file (default: standard)",
    )


def generate(options: argparse.Namespace) -> None:
    chosen = one_of("engine", options.engine, ENGINES)
    physics = options.action, options.model, USUAL_DIM if options.dim is None else options.dim
    specs = [
        KernelSpec.checked(options.N, options.order, engine, *physics, integrator)
        for engine in (ENGINES[1:] if chosen == "auto" else (chosen,))
        for integrator in options.integrator or RELEASED
    ]
    if options.show:
        from nsptgen.codegen.show import derivation

        print(derivation(specs, options.order), end="\n\n", flush=True)
    for spec in specs:
        kernel = get_kernel(spec)
        threads = "OpenMP threads" if kernel.openmp else "one thread (the compiler has no OpenMP)"
        print(f"kernel   {kernel.path}")
        print(f"         {spec.engine} engine, {kernel.simd} with {kernel.lanes} lanes, {threads}")
        # Only the upper half of the circle is simulated.
        copies = 1 if spec.engine == "series" else contour_points(options.order) // 2
        cost = f"{spec.integrator} {copies * kernel.flops[spec.integrator] / 1e6:.3g}"
        print(f"         MFlop for one site and step: {cost}", flush=True)
    print(f"F_k(L)   {module_path(options.order // 2)}")


def main(arguments: Sequence[str] | None = None, prog: str = "python -m codegen") -> int:
    parser = console.Parser(prog, "Derive, render, compile and cache a kernel.")
    add_kernel_options(parser)
    purpose = f"build only its kernel; it may be repeated (default: {', '.join(RELEASED)})"
    parser.add_argument("--integrator", action="append", help=purpose)
    parser.add_argument(
        "--show", action="store_true", help="print the program and its operation counts"
    )
    parser.set_defaults(command=generate)
    return console.execute(parser, arguments)
