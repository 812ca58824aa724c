"""python -m codegen"""

import argparse
from collections.abc import Sequence

from nsptgen.codegen import console
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.finite_volume import module_path
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.spec import ENGINES, MAX_N, MAX_ORDER, KernelSpec, contour_points, one_of


def add_kernel_options(parser: argparse.ArgumentParser, needs_order: bool = True) -> None:
    add = parser.add_argument
    add("--N", type=int, required=True, help=f"the N of SU(N), O(N) or CP(N-1), 2 to {MAX_N}")
    add("--order", type=int, required=needs_order, help=f"highest power of g, 2 to {MAX_ORDER}")
    add("--model", default="pcm", help=f"{', '.join(MODELS)} (default: pcm)")
    add("--dim", type=int, help="dimensions of the lattice, 1 to 3 (default: 2)")
    add("--engine", default="auto", help=f"{', '.join(ENGINES)} (default: auto)")
    add("--action", default="standard", help="standard (default), symanzik, or a .py file")


def generate(options: argparse.Namespace) -> None:
    chosen = one_of("engine", options.engine, ENGINES)
    engines = ENGINES[1:] if chosen == "auto" else (chosen,)
    physics = options.action, options.model, 2 if options.dim is None else options.dim
    specs = [KernelSpec.checked(options.N, options.order, e, *physics) for e in engines]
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
        costs = (f"{name} {copies * kernel.flops[name] / 1e6:.3g}" for name in INTEGRATORS)
        print(f"         MFlop for one site and step: {', '.join(costs)}", flush=True)
    print(f"F_k(L)   {module_path(options.order // 2)}")


def main(arguments: Sequence[str] | None = None, prog: str = "python -m codegen") -> int:
    parser = console.Parser(prog, "Derive, render, compile and cache a kernel.")
    add_kernel_options(parser)
    parser.add_argument(
        "--show", action="store_true", help="print the program and its operation counts"
    )
    parser.set_defaults(command=generate)
    return console.execute(parser, arguments)
