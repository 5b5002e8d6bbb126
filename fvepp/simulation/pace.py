"""Reasons to stop a run early that the stepper cannot see: stiffness and memory."""

import numpy as np

from fvepp.runtime.errors import RunError
from fvepp.runtime.parallel import reduce, total_memory
from fvepp.runtime.types import Array
from fvepp.stepping.spectrum import fastest_species, reaction_jacobians
from fvepp.stepping.stepper import Stepper

_WINDOW = 1000
_PATIENCE = 3  # windows in a row
_MOST_STIFF_STEPS, _MOST_STEPS = 3e5, 1e8
_STIFF = 0.25  # step × the kinetics' fastest rate, from which that rate limits the step
_CHATTER = 0.1  # rejections per step; a smooth solution has far fewer
_SHIFT = 1e-6  # of each density, for differences


class Stopped(RunError):
    """The run stopped in a state that can be resumed."""


class Pace:
    """Stops a run that would never finish. Every rank reaches the same verdict."""

    def __init__(self, stepper: Stepper, max_steps: float | None, chooses: bool) -> None:
        self._stepper, self._max_steps, self._chooses = stepper, max_steps, chooses
        self._mark, self._strikes, self._remaining = stepper.now.t, 0, 0.0
        self._rejected, self._values = stepper.tally.rejected, stepper.now.values.copy()
        self._memory = total_memory(stepper.grid.comm)

    def check(self) -> None:
        stepper = self._stepper
        t, steps, end = stepper.now.t, stepper.tally.steps, stepper.controller.end
        if self._max_steps and steps >= self._max_steps and t < end:
            raise Stopped(f"stopped at t = {t:.6g} after time.max_steps = {steps} steps")
        history = 8 * stepper.history.rows * stepper.grid.vertices
        if history > 0.6 * self._memory:
            raise RunError(
                f"at t = {t:.6g} the delay history would outgrow the memory ({history / 1e9:.3g} GB"
                " so far). Use a looser time.tolerance, a coarser mesh or more machines."
            )
        if steps % _WINDOW or self._max_steps or stepper.controller.fixed:
            return
        step, rejected = (t - self._mark) / _WINDOW, stepper.tally.rejected - self._rejected
        remaining = (end - t) / step
        # Steps that change almost nothing, yet cannot grow, may be held back by stability.
        idle = stepper.accuracy.change < 30 * stepper.accuracy.tolerance
        hopeless = remaining > (_MOST_STIFF_STEPS if idle else _MOST_STEPS)
        hopeless &= step < 0.5 * stepper.controller.longest and remaining > 0.7 * self._remaining
        self._mark, self._remaining, self._rejected = t, remaining, stepper.tally.rejected
        before, self._values = self._values, stepper.now.values.copy()
        if hopeless and stepper.choice and stepper.choice.hurry():
            hopeless = False
        self._strikes = self._strikes + 1 if hopeless else 0
        if self._strikes < _PATIENCE:
            return
        self._strikes, obstacle = 0, self._obstacle(step, rejected, before)
        if obstacle is None and remaining <= _MOST_STEPS:
            return  # accuracy sets the step, which may well grow later
        cause, advice = obstacle or self._accuracy()
        raise Stopped(
            f"stopped at t = {t:.6g}: {cause}. Steps are {step:.2g} long, so {remaining:.2g} more "
            f"would be needed. {advice}; or accept the cost with "
            f"--resume --set time.max_steps={3 * (remaining + steps):.0e}"
        )

    def _obstacle(self, step: float, rejected: int, before: Array) -> tuple[str, str] | None:
        """What other than accuracy is seen to hold the step back, and the remedy."""
        stepper = self._stepper
        method, values, comm = stepper.method, stepper.now.values, stepper.grid.comm
        jacobians = reaction_jacobians(method, stepper.now.t, values, _SHIFT * abs(values), step)
        rate = reduce(comm, "MAX", [abs(np.linalg.eigvals(jacobians)).max(initial=0)])[0]
        if not method.tableau.diagonal and method.solver.fastest > max(rate, 1 / step):
            return (
                "diffusion on this mesh is too fast for the explicit scheme rk4",
                "Use the default scheme",
            )
        if rate * step > _STIFF and stepper.scheme.name != "esdirk4":
            remedy = "Slow the fastest rate or replace that species by its quasi-steady value"
            return (
                f"the kinetics of {stepper.names[fastest_species(comm, jacobians)]} are too stiff "
                f"for explicit reactions, with a rate of {rate:.2g}",
                remedy if self._chooses else "Remove time.scheme, so that esdirk4 can take over",
            )
        moved = reduce(comm, "MAX", abs(values - before).max(axis=0, initial=0))
        caught = (moved <= 30 * stepper.accuracy.tolerance * np.array(stepper.accuracy.size)).all()
        if not stepper.accuracy.smooth and (caught or rejected > _CHATTER * _WINDOW):
            symptom = "stay short though nothing changes" if caught else "keep failing"
            return (
                f"steps {symptom}, and a formula has a switch or a kink",
                "If a density is caught at a switch, smooth that with a function such as tanh",
            )
        return None

    def _accuracy(self) -> tuple[str, str]:
        low_order = self._stepper.scheme.order < 4 and not self._chooses
        return (
            f"{self._stepper.limiting} needs very short steps to meet time.tolerance",
            "Use the default scheme, whose order is higher" if low_order else "Shorten the run",
        )
