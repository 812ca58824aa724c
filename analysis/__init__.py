"""Histories → means → ε = 0 → infinite volume → ratios. docs/analysis.md is the manual."""

from analysis.comparisons import over_ranks, variants
from analysis.inputs import load
from analysis.means import Means
from analysis.null_test import scan_beta0
from analysis.options import FitOptions
from analysis.problems import AnalysisWarning
from analysis.results import Fit
from analysis.scans import contour, scan
from analysis.step_size import extrapolate
from analysis.volume import fit

__all__ = [
    "AnalysisWarning",
    "Fit",
    "FitOptions",
    "Means",
    "contour",
    "extrapolate",
    "fit",
    "load",
    "over_ranks",
    "scan",
    "scan_beta0",
    "variants",
]
