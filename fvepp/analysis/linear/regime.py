"""What small perturbations of a state do: the rightmost root over a habitat's modes."""

from dataclasses import dataclass
from enum import StrEnum, auto

import numpy as np

from fvepp.analysis.linear import dispersion
from fvepp.analysis.linear.linearization import NEUTRAL, Linear
from fvepp.analysis.linear.modes import Modes, lowest_mode
from fvepp.runtime.records import optional
from fvepp.runtime.types import Array


class Regime(StrEnum):
    STABLE = auto()
    NEUTRAL = auto()
    OSCILLATION = auto()
    PATTERN = auto()
    DEPARTURE = auto()  # a real root of the first mode grows


@dataclass(frozen=True)
class Root:
    """A root re + i im of the mode `mu`, which is inf for ever finer modes."""

    re: float
    im: float
    mu: float
    wavevector: Array | None = optional()  # where its direction matters

    @property
    def value(self) -> complex:
        return complex(self.re, self.im)

    @property
    def wavenumber(self) -> float:
        """0 if the mode is uniform, or has no finite wavelength."""
        return float(np.sqrt(self.mu)) if np.isfinite(self.mu) else 0.0


def wavevector(system: Linear, modes: Modes, mu: float) -> Array | None:
    """Of that mode, with an entry for each of three axes; None if its direction does not matter."""
    return system.steering.compass.vectors(mu) if system.steering and modes.spatial else None


def regime_of(
    system: Linear, modes: Modes, known: dispersion.Summit | None = None
) -> tuple[Regime, Root]:
    """With the rightmost root, which decides it."""
    root, mu = dispersion.rightmost(system, modes, known)
    if abs(root.real) <= NEUTRAL * system.rate:
        regime = Regime.NEUTRAL
    elif root.real < 0:
        regime = Regime.STABLE
    elif root.imag:
        regime = Regime.OSCILLATION
    else:
        regime = Regime.PATTERN if mu > lowest_mode(modes) else Regime.DEPARTURE
    return regime, Root(root.real, root.imag, mu, wavevector(system, modes, mu))
