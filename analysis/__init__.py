"""Histories → means → ε = 0 → infinite volume → ratios. docs/analysis.md is the manual."""

from analysis.inputs import load
from analysis.means import Means
from analysis.options import FitOptions
from analysis.problems import AnalysisWarning
from analysis.results import Fit
from analysis.volume import fit

__all__ = ["AnalysisWarning", "Fit", "FitOptions", "Means", "fit", "load"]
