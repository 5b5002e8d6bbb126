"""Each comparison is a function that takes fvepp's answer and yields findings."""

from trial.compare import equilibria, hopf, observed, stability, trajectories

OF_ANALYSES = [
    equilibria.listed_points,
    equilibria.analysed_state,
    stability.regime,
    stability.default_range,
    stability.stable_intervals,
    stability.crossings,
    stability.critical,
    stability.nearest,
    hopf.directions,
]
OF_RUNS = [trajectories.snapshots, observed.behaviour, observed.uniformity]
