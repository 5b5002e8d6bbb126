"""Central differences on an interval, integrated by LSODA."""

import re
from bisect import bisect_left
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from trial.reference.system import Array, System, Unsure, evaluate

_MOST_STEPS = 40_000  # and more for each switch of the forcing


class Simulation:
    """`nudge` disturbs the history by that part, to show how sensitive the solution is."""

    def __init__(
        self, system: System, equilibrium: Array | None, tolerance: float, nudge: float = 0.0
    ) -> None:
        self.system, self._tolerance, domain = system, tolerance, system.case["domain"]
        length = evaluate(domain["size"], system.values)
        self.x = np.linspace(0, length, round(length / domain["h"]) + 1)
        self.start = np.zeros((system.size, len(self.x)))
        for row, entry in enumerate(system.case["species"].values()):
            rest = np.nan if equilibrium is None else equilibrium[row]
            names = system.values | {"x": self.x, "equilibrium": rest}
            self.start[row] = evaluate(entry["initial"], names)
        self.start *= 1 + nudge * np.random.default_rng(0).uniform(-1, 1, self.start.shape)
        self._lags = [float(evaluate(lag, system.values)) for lag in system.lags]
        self._now = self.start.copy()
        if system.zero_boundary:
            self._now[:, [0, -1]] = 0
        self._times: list[float] = [0.0]
        self._pieces: list[Any] = []
        self._window = (0.0, np.inf)
        self._constant = self._coefficients(self.start) if system.diffusion_is_constant else None

    def _coefficients(self, fields: Array) -> Array:
        """Of diffusion, as [flux, gradient, cell]."""
        middles = (fields[:, 1:] + fields[:, :-1]) / 2
        names = self.system.values | dict(zip(self.system.names, middles, strict=True))
        result = np.zeros((len(fields), *middles.shape))
        for place, formula in self.system.diffusion.items():
            result[place] = evaluate(formula, names)
        return result / self.x[1] ** 2

    def at(self, t: float) -> Array:
        """The fields as [species, vertex], at a time that has been reached."""
        if t <= 0 or not self._pieces:
            return self.start
        piece = self._pieces[min(bisect_left(self._times, t), len(self._pieces)) - 1]
        return piece(t).reshape(-1, self.system.size).T

    def fields(self, times: Array) -> Array:
        """As [time, species, vertex]."""
        self._advance(float(times.max()))
        return np.array([self.at(t) for t in times])

    def rates(self, t: float, flat: Array) -> Array:
        fields = flat.reshape(-1, self.system.size).T
        inputs = np.concatenate([fields, *(self.at(t - lag) for lag in self._lags)])
        rates = self.system.rates(inputs, {"t": min(max(t, self._window[0]), self._window[1])})
        coefficients = self._coefficients(fields) if self._constant is None else self._constant
        flux = (coefficients * (fields[:, 1:] - fields[:, :-1])).sum(axis=1)
        rates[:, 1:-1] += flux[:, 1:] - flux[:, :-1]
        rates[:, 0] += 2 * flux[:, 0]
        rates[:, -1] -= 2 * flux[:, -1]
        if self.system.zero_boundary:
            rates[:, 0] = rates[:, -1] = 0
        return rates.T.ravel()

    def _switches(self, end: float) -> Array:
        """Read from the two ways in which the families write a pulse."""
        values, text = self.system.values, self.system.text
        times = [evaluate(w, values) for p in re.findall(r"(\w+) < t < (\w+)", text) for w in p]
        for pair in re.findall(r"mod\(t, (\w+)\) < (\w+)", text):
            period, width = (evaluate(word, values) for word in pair)
            starts = period * np.arange(end // period + 1)
            times += [*starts, *(starts + width)]
        return np.array([t for t in sorted(times) if self._times[-1] < t < end * (1 - 1e-12)])

    def _advance(self, end: float) -> None:
        if end <= self._times[-1]:
            return
        size, stops = self.system.size, [*self._switches(end), end]
        # Populations are followed however rare they become, unless some start from nothing.
        floor = 1e-40 if self._now.min() > 0 and not self.system.is_forced else 1e-14
        limit = len(self._pieces) + _MOST_STEPS + 40 * len(stops)
        for stop in stops:
            margin = 1e-4 * (stop - self._times[-1]) * (len(stops) > 1)
            self._window = (self._times[-1] + margin, stop - margin)
            solver = LSODA(
                self.rates,
                self._times[-1],
                self._now.T.ravel(),
                stop,
                max_step=min(self._lags, default=np.inf),
                rtol=self._tolerance,
                atol=floor * abs(self.start).max(),
                lband=2 * size - 1,
                uband=2 * size - 1,
            )
            while solver.status == "running":
                solver.step()
                if solver.status == "failed" or len(self._pieces) > limit:
                    raise Unsure(f"its integration stopped at t = {solver.t:.4g}")
                self._times.append(solver.t)
                self._pieces.append(solver.dense_output())
            self._now = solver.y.reshape(-1, size).T
            if not np.isfinite(self._now).all():
                raise Unsure("its solution is not finite")
