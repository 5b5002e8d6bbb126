"""Stability, bifurcation and travelling-wave analysis, with NumPy, SciPy and SymPy only.

`fvepp.analyze` and `fvepp.waves` apply it to a case. The functions named here work on any series
or ordinary differential equation; the submodules are internal.
"""

from fvepp.analysis.series import signals
from fvepp.analysis.waves import lyapunov, orbits
from fvepp.runtime.arguments import checked

autocorrelation = checked(signals.autocorrelation)
classify_orbit = checked(orbits.classify_orbit)
cluster_dimension = checked(signals.cluster_dimension)
embed = checked(signals.embed)
kaplan_yorke = checked(lyapunov.kaplan_yorke)
lyapunov_spectrum = checked(lyapunov.lyapunov_spectrum)
power_spectrum = checked(signals.power_spectrum)

__all__ = [
    "autocorrelation",
    "classify_orbit",
    "cluster_dimension",
    "embed",
    "kaplan_yorke",
    "lyapunov_spectrum",
    "power_spectrum",
]
