"""β0 and β1 from the step scaling of u, as docs/step-scaling.md finds them.

    nsptgen campaign examples/step-scaling.toml --out FOLDER
    python -m benchmarks.step_scaling FOLDER

Without a folder it takes the reduced data of that campaign, in examples/step-scaling.json.
"""

import argparse
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.fitting.theory import exact
from nsptgen.codegen import console

import nsptgen

STORED = Path(__file__).parent.parent / "examples" / "step-scaling.json"
ARTEFACTS = {"none": 0, "1/L²": 1, "1/L², ln L/L²": 2, "1/L², ln L/L², ln² L/L²": 3}
"""Each form of the limit with its number of terms. Order 2 has one logarithm, and order 3 two."""
CUTS = ((3, 4, 6, 8, 12), (4, 6, 8, 12), (3, 4, 6, 8), (12,))


def beta_function(u: Mapping[int, nsptgen.PowerSeries], sizes: Sequence[int], terms: int) -> Any:
    """Return β0 and β1 from the steps that start at these sizes."""
    L = np.array(sizes, float)
    shapes = np.column_stack([L**0, *(np.log(L) ** k / L**2 for k in range(terms))])
    pairs = zip(np.linalg.pinv(shapes)[0], sizes, strict=True)
    step: Any = sum(weight * u[2 * size].in_terms_of(u[size]) for weight, size in pairs)
    return step[2] / math.log(2), (step[3] - step[2] ** 2) / math.log(2)


def couplings(study: Sequence[nsptgen.Means]) -> dict[int, nsptgen.PowerSeries]:
    found = {x.ensemble.L[0]: x["chi_p"] / (x["chi"] - x["chi_p"]) for x in study}
    return {L: (u / u[1]).named("u") for L, u in found.items()}


def rows(path: Path) -> Iterator[tuple[str, ...]]:
    for family, study in itertools.groupby(nsptgen.load(path), lambda x: x.ensemble.family):
        u, true = couplings(list(study)), exact.beta_function(family)
        for sizes, (name, terms) in itertools.product(CUTS, ARTEFACTS.items()):
            if terms < len(sizes) and (terms or len(sizes) == 1):
                found = zip(beta_function(u, sizes, terms), true, strict=False)
                cells = (with_error(x.value / unit, x.error / unit) for x, unit in found)
                yield family.physics.title(family.N), ", ".join(map(str, sizes)), name, *cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=STORED)
    header = ("model", "steps from L", "artefacts", "β0 / true", "β1 / true")
    console.print_grid(header, list(rows(parser.parse_args().folder)))


if __name__ == "__main__":
    main()
