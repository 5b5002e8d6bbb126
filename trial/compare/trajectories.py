"""The snapshots of a run, and whether it should have run at all."""

from collections.abc import Iterator

import numpy as np

from trial.compare.subjects import Run, simulation
from trial.findings import Finding, Outcome, checked
from trial.reference.simulation import Simulation
from trial.reference.system import System
from trial.reference.terms import TermSystem

ACCURACY = 0.01  # of a species' largest density: the manual promises 100 tolerances, or 0.001
_SENSITIVE = 30  # times the effect of one tolerance, which chaos and thresholds magnify
_RK4_LIMIT = 2.7853  # its interval of stability on the negative axis
_STIFF = 1e5  # fastest rate × duration: below this, explicit reactions need under 50,000 steps


def snapshots(run: Run) -> Iterator[Finding]:
    yield checked("trajectories" + run.system.suffix)
    if run.errors.max() <= ACCURACY:
        return
    wrong = np.flatnonzero(~(run.errors <= ACCURACY + _SENSITIVE * run.sensitivity))
    if len(wrong):
        worst = wrong[run.errors[wrong].argmax()]
        kind = "wrong forced trajectory" if run.system.is_forced else "wrong trajectory"
        yield Finding(
            kind,
            f"at t = {run.times[worst]:.6g} it is off by {run.errors[worst]:.2g} of the largest "
            f"density, where the tolerance accounts for {run.sensitivity[worst]:.2g}",
        )


def reason_to_refuse(system: System) -> tuple[str, str] | None:
    """The kind of fault that running this case would be, and a word of the right message."""
    if isinstance(system, TermSystem):  # its families draw no such run
        return None
    start = simulation(system, 1e-8)
    assert isinstance(start, Simulation)
    if not np.isfinite(start.rates(0.0, start.start.T.ravel())).all():
        return "undefined reaction accepted", ""
    time = system.case["time"]
    if time.get("scheme") == "rk4" and "step" in time:
        fastest = system.linearize(start.start[:, 0], {"t": 0.0}).diffusion.max()
        if time["step"] * 4 * fastest / start.x[1] ** 2 > _RK4_LIMIT:
            return "unstable step accepted", "step"
    return None


def refusal(system: System, message: str) -> Finding:
    """A run that stops is a refusal, unless the cause that it gives is untrue."""
    if (reason := reason_to_refuse(system)) and reason[1] in message:
        return checked("runs rightly refused")
    if "stiff" in message:
        end = system.case["time"]["end"]
        fields = simulation(system, 1e-6).fields(np.linspace(0, end, 200))
        slopes = system.slopes(np.hstack(list(fields)), {"t": 0.0})[1][0]
        fastest = abs(np.linalg.eigvals(slopes.transpose(2, 0, 1))).max()
        if fastest * end < _STIFF:
            detail = f"the fastest rate is only {fastest:.3g}, but it says: {message}"
            return Finding("stalls, blaming stiffness", detail)
    return Finding("run refused", message, Outcome.UNRESOLVED)
