"""Reduced data: each ensemble's means and covariance as JSON (docs/file-format.md)."""

import dataclasses
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.ensemble import Ensemble
from nsptgen.analysis.problems import warn
from nsptgen.analysis.statistics.means import Means, Trace

FORMAT = "nsptgen reduced"
FORMAT_VERSION = 1


def dumps(study: Iterable[Means]) -> str:
    def listed(values: np.ndarray) -> list[Any]:
        return [x if np.isfinite(x) else None for x in values.tolist()]

    def rounded(values: np.ndarray) -> list[Any]:
        return listed(np.array([float(f"{x:.5g}") for x in values]))

    runs = [
        {
            **dataclasses.asdict(means.ensemble),
            "measurements": means.measurements,
            "origins": means.origins,
            "tau_ranges": means.windows,
            "values": listed(means.values),
            "covariance": means.covariance.tolist(),
            "tau_int": listed(means.tau_int),
            "warnings": means.warnings,
            "trace": means.trace and {k: rounded(v) for k, v in means.trace._asdict().items()},
        }
        for means in study
    ]
    head = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION})[:-1]
    return head + ', "runs": [\n' + ",\n".join(map(json.dumps, runs)) + "\n]}\n"


def read(path: Path, lines: list[str]) -> list[Means]:
    try:
        document = json.loads("\n".join(lines))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if document.get("format") != FORMAT:
        raise ValueError(f"{path} is JSON, but not reduced data from `analysis export`")
    if (version := document.get("format_version")) != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this nsptgen reads version "
            f"{FORMAT_VERSION}: upgrade nsptgen"
        )
    try:
        study = [_means(run) for run in document["runs"]]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
    for message in (message for means in study for message in means.warnings):
        warn(message)
    return study


def _means(run: dict[str, Any]) -> Means:
    ensemble = Ensemble.checked(**run)
    values, covariance, tau_int = (
        np.array(run[k], float) for k in ("values", "covariance", "tau_int")
    )
    M = ensemble.order // 2
    if (values.shape, covariance.shape, tau_int.shape) != ((M,), (M, M), (M,)):
        raise ValueError(f"the arrays of {ensemble} do not have {M} orders")
    if not (np.isfinite(covariance).all() and np.diag(covariance).min() >= 0):
        raise ValueError(f"the covariance of {ensemble} is not one")
    return Means(
        ensemble,
        values,
        covariance,
        tau_int,
        int(run["measurements"]),
        tuple((float(first), float(last)) for first, last in run["tau_ranges"]),
        tuple(map(str, run["warnings"])),
        run["trace"] and Trace(**{k: np.array(v, float) for k, v in run["trace"].items()}),
        tuple(map(str, run["origins"])),
    )
