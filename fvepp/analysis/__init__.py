"""Stability, bifurcation and travelling-wave analysis, with NumPy, SciPy and SymPy only.

`fvepp.analyze` and `fvepp.waves` apply it to a case. The functions named here work on any series
or ordinary differential equation; the submodules are internal.
"""

from fvepp.analysis.lyapunov import kaplan_yorke, lyapunov_spectrum
from fvepp.analysis.orbits import classify_orbit
from fvepp.analysis.signals import autocorrelation, cluster_dimension, embed, power_spectrum

__all__ = [
    "autocorrelation",
    "classify_orbit",
    "cluster_dimension",
    "embed",
    "kaplan_yorke",
    "lyapunov_spectrum",
    "power_spectrum",
]
