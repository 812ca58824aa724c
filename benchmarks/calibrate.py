"""Make the calibration of `nsptgen plan` from real runs: python -m benchmarks.calibrate FOLDER

The folder keeps the runs of calibration.toml, so a second call only analyses them.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.signal
from nsptgen.analysis.planning import expectation
from nsptgen.analysis.planning.expectation import Array
from nsptgen.analysis.series.step_size import Lattice

import nsptgen
from benchmarks.timing import command, show

TARGET = Path(expectation.__file__).with_name("calibration.json")
HIGHEST, WITH_SLOPE = 20, 3
MOST_SLOW_TIMES = 1000
"""A longer run weighs no more, since the form of the model then limits the fit."""


def measured_tau(lattice: Lattice) -> float:
    return sum(last - first for first, last in lattice.runs[0].windows)


def weight(lattice: Lattice) -> float:
    return (
        min(measured_tau(lattice) / lattice.runs[0].ensemble.slowest_time, MOST_SLOW_TIMES) ** 0.5
    )


def weighted_fit(rows: list[tuple[Array, float, float]]) -> Array:
    """From (features, value, weight)."""
    features, values, weights = map(np.array, zip(*rows, strict=True))
    return np.linalg.lstsq(features * weights[:, None], values * weights)[0]


def log_noise(lattice: Lattice) -> Array:
    plain = expectation.plain_variance(lattice.runs[0].ensemble, measured_tau(lattice))
    return np.log(lattice.statistical.diagonal() / plain) / 2


def noise(lattices: list[Lattice]) -> Array:
    table = np.array(
        [
            weighted_fit(
                [
                    (expectation.noise_features(x.runs[0].ensemble), log_noise(x)[i], weight(x))
                    for x in lattices
                    if i < len(x.values)
                ]
            )
            for i in range(HIGHEST)
        ]
    )
    # Heavy tails make the high orders rough. The low ones really differ from each other.
    table[4:] = scipy.signal.savgol_filter(table[4:], 9, 2, axis=0)
    return table


def correlation(lattices: list[Lattice]) -> Array:
    def misfit(parameters: Array) -> Array:
        parts = []
        for x in lattices:
            errors = np.sqrt(x.statistical.diagonal())
            model = expectation.correlation(len(errors), parameters.tolist())
            parts.append(weight(x) * (x.statistical / np.outer(errors, errors) - model).ravel())
        return np.concatenate(parts)

    return scipy.optimize.least_squares(misfit, [0.5, 1, 1], bounds=([-1, 1e-3, 0.1], [2, 50, 2])).x


def energies(fits: list[nsptgen.Fit]) -> Array:
    """Errors under 1% would make the N with the best data decide for all the others."""
    return np.array(
        [
            weighted_fit(
                [
                    (
                        expectation.energy_features(f.N),
                        c.value,
                        1 / np.hypot(c.error, c.value / 100),
                    )
                    for f in fits
                    for c in f.coefficients[i : i + 1]
                ]
            )
            for i in range(HIGHEST)
        ]
    )


def main(folder: Path) -> None:
    command("runtime", "campaign", Path(__file__).with_name("calibration.toml"), "--out", folder)
    warnings.simplefilter("ignore", nsptgen.AnalysisWarning)
    study = nsptgen.load(folder)
    lattices = nsptgen.extrapolate(study)
    fits = nsptgen.fit(study) + nsptgen.fit(nsptgen.load("example:n3", "example:ranks"))
    # Relative to E_1, since E_2 and E_3 pass through zero as N and L change.
    slopes = [x.slopes[:WITH_SLOPE] / x.family.N**2 / x.values[0] for x in lattices]
    table: dict[str, Array] = {
        "noise": noise(lattices),
        "correlation": np.array(
            [
                [N, *correlation([x for x in lattices if x.family.N == N])]
                for N in sorted({x.family.N for x in lattices})
            ]
        ),
        "energies": energies(fits),
        "slopes": np.average(slopes, axis=0, weights=[weight(x) for x in lattices]),
    }
    rounded = {k: np.vectorize(lambda x: float(f"{x:.5g}"))(v).tolist() for k, v in table.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in rounded.items())
    TARGET.write_text("{\n" + ",\n".join(lines).replace("], [", "],\n  [") + "\n}\n")
    rows = []
    for x in lattices:
        model = table["noise"][: len(x.values)] @ expectation.noise_features(x.runs[0].ensemble)
        ratios = np.pad(np.exp(log_noise(x) - model), (0, HIGHEST), constant_values=np.nan)
        rows.append((x.family.N, x.L[0], *ratios[[1, 4, 9, 14, 19]].tolist()))
    show("Error of E_n(L) over the model's", ("N", "L", "n = 2", "5", "10", "15", "20"), rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
