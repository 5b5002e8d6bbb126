"""Reasons to stop a run early that the stepper cannot see: stiffness and memory."""

from fvepp.runtime.errors import RunError
from fvepp.runtime.parallel import total_memory
from fvepp.stepping.stepper import Stepper

_WINDOW = 1000
_PATIENCE = 3  # windows in a row
_MOST_STIFF_STEPS, _MOST_STEPS = 3e5, 1e8


class Stopped(RunError):
    """The run stopped in a state that can be resumed."""


class Pace:
    """Stops a run that would never finish. Every rank reaches the same verdict."""

    def __init__(self, stepper: Stepper, max_steps: float | None) -> None:
        self._stepper, self._max_steps = stepper, max_steps
        self._mark, self._strikes, self._remaining = stepper.now.t, 0, 0.0
        self._memory = total_memory(stepper.grid.comm)

    def check(self) -> None:
        stepper = self._stepper
        t, steps, end = stepper.now.t, stepper.tally.steps, stepper.controller.end
        if self._max_steps and steps >= self._max_steps and t < end:
            raise Stopped(f"stopped at t = {t:.6g} after time.max_steps = {steps} steps")
        history = (
            16 * len(stepper.history.nodes) * len(stepper.history.species) * stepper.grid.vertices
        )
        if history > 0.6 * self._memory:
            raise RunError(
                f"at t = {t:.6g} the delay history would outgrow the memory ({history / 1e9:.3g} GB"
                " so far). Use a looser time.tolerance, a coarser mesh or more machines."
            )
        if steps % _WINDOW or self._max_steps or stepper.controller.fixed:
            return
        step = (t - self._mark) / _WINDOW
        # Steps that change almost nothing, yet cannot grow, are held back by stability.
        stiff = stepper.accuracy.change < 30 * stepper.accuracy.tolerance
        remaining = (end - t) / step
        hopeless = remaining > (_MOST_STIFF_STEPS if stiff else _MOST_STEPS)
        hopeless &= step < 0.5 * stepper.controller.longest and remaining > 0.7 * self._remaining
        self._mark, self._remaining = t, remaining
        self._strikes = self._strikes + 1 if hopeless else 0
        if self._strikes >= _PATIENCE:
            explicit = not stepper.method.tableau.diagonal
            raise Stopped(
                f"stopped at t = {t:.6g}: the kinetics of {stepper.limiting} are too stiff for "
                f"explicit reactions. Steps are {step:.2g} long, so {remaining:.2g} more would be "
                f"needed. {'Use the default scheme, slow' if explicit else 'Slow'} the fastest "
                "rate or replace that species by its quasi-steady value; or accept the cost with "
                f"--resume --set time.max_steps={3 * (remaining + steps):.0e}"
            )
