"""What a run should do near the equilibrium: quick, and never a reason not to run."""

import re
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.habitat.case_modes import case_modes
from fvepp.analysis.linear.bounds import strength_of_memory
from fvepp.analysis.linear.dispersion import unstable_bands
from fvepp.analysis.linear.modes import lowest_mode
from fvepp.analysis.linear.regime import Regime, Root, regime_of
from fvepp.analysis.setting import Setting
from fvepp.analysis.thresholds.checks import check_rightmost
from fvepp.analysis.uniform.equilibria import NOT_ISOLATED, NotChosen, describe
from fvepp.case.case import Case
from fvepp.runtime.errors import FveppError
from fvepp.runtime.records import optional

_STRONGEST_MEMORY = 0.99
_MOST_SPECIES = 8  # with a delay; thirty would hold a run up for minutes
_MOST_MODES = 40


@dataclass(frozen=True)
class Prediction:
    """With no `regime`, there is only a `reason`."""

    regime: Regime | None = None
    reason: str | None = optional()
    rightmost: Root | None = optional()
    caveat: str | None = optional()
    equilibrium: dict[str, float] | None = optional()
    highest_unstable_k: float | None = optional()

    @property
    def growing_root(self) -> Root | None:
        """The root that makes a pattern or an oscillation, if one is predicted."""
        return self.rightmost if self.regime in (Regime.PATTERN, Regime.OSCILLATION) else None


def predict(case: Case, setting: Setting | None = None) -> Prediction:
    """`setting` is that of the case, if the caller has it already."""
    if case.model.equation.past and len(case.model.species) > _MOST_SPECIES:
        return Prediction(reason="it is slow for so many species; fvepp analyze gives it")
    try:
        setting = setting or Setting(case)
        system, modes = setting.system, case_modes(case, setting.kinetics.compass, most=_MOST_MODES)
        if modes.spatial and strength_of_memory(system) > _STRONGEST_MEMORY:
            return Prediction(reason="it is slow for so strong a memory; fvepp analyze gives it")
        regime, root = regime_of(system, modes)
        if doubt := next(check_rightmost(system, root.value, root.mu), None):
            return Prediction(reason=doubt)
        bands = (
            []
            if system.steering or not modes.spatial
            else unstable_bands(system, lowest_mode(modes))
        )
    except FveppError as reason:
        advice = "; analysis.near chooses an equilibrium" * isinstance(reason, NotChosen)
        return Prediction(reason=re.split(r"\n|\. |: ", str(reason))[0] + advice)
    highest = np.sqrt(max((end for band in bands for end in band if end < np.inf), default=0))
    names, state, caveat = case.model.names, setting.selected.state, None
    if not modes.no_flux:
        caveat = setting.caveats[0]
    elif NOT_ISOLATED in setting.equilibria.notes and not case.near:
        caveat = f"near {describe(state, names)}, one of a continuum; analysis.near chooses another"
    return Prediction(regime, None, root, caveat, setting.by_species(state), highest)
