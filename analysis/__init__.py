"""Histories → means → ε = 0 → infinite volume → ratios. docs/analysis.md is the manual."""

from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import MonteCarloMeans
from nsptgen.analysis.data.power_series.series import PowerSeries
from nsptgen.analysis.data.problems import AnalysisWarning
from nsptgen.analysis.fitting.comparisons import over_ranks, variants
from nsptgen.analysis.fitting.interactive import minuit
from nsptgen.analysis.fitting.null_test import scan_beta0
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.scans import contour, scan, scan_pair
from nsptgen.analysis.fitting.volume import fit
from nsptgen.analysis.report import views as _views  # noqa: F401  It lets results show themselves.
from nsptgen.analysis.series.step_size import extrapolate
from nsptgen.analysis.statistics.loading import histories, load
from nsptgen.analysis.summation.comparison import sum_series

from nsptgen._folders import alias

__all__ = [
    "AnalysisWarning",
    "Fit",
    "FitOptions",
    "History",
    "Means",
    "MonteCarloMeans",
    "PowerSeries",
    "contour",
    "extrapolate",
    "fit",
    "histories",
    "load",
    "minuit",
    "over_ranks",
    "scan",
    "scan_beta0",
    "scan_pair",
    "sum_series",
    "variants",
]

alias(__name__)
