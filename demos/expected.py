"""What each demo should give. Thresholds and ranges were computed independently of fvepp."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fvepp


@dataclass(frozen=True)
class Expectation:
    what: str
    measure: Callable[[Any], Any]
    expected: Any  # a word, a number, or a (low, high) pair
    within: float = 1e-3  # relative, for a number

    def holds(self, obtained: Any) -> bool:
        if isinstance(self.expected, tuple):
            return self.expected[0] <= obtained <= self.expected[1]
        if isinstance(self.expected, str):
            return obtained == self.expected
        return abs(obtained - self.expected) <= self.within * abs(self.expected)


@dataclass(frozen=True)
class Demo:
    case: str
    command: str
    expectations: list[Expectation]
    options: dict[str, Any] = field(default_factory=dict)
    suffix: str = ""

    @property
    def name(self) -> str:
        return self.case.replace("/", "-") + self.suffix


def late(result: fvepp.Result, column: str, part: float = 0.1) -> np.ndarray:
    times = result.series["t"]
    return result.series[column][times >= (1 - part) * times[-1]]


def cosine(result: fvepp.Result, k: int) -> float:
    """The size of the final prey's cos kx coefficient on (0, π)."""
    order = np.argsort(result.points[:, 0])
    x, prey = result.points[order, 0], result.field("prey")[order]
    return abs(np.trapezoid(prey * np.cos(k * x), x)) * 2 / np.pi


def skewness(values: np.ndarray) -> float:
    return ((values - values.mean()) ** 3).mean() / values.std() ** 3


def lowest(expected: Any, within: float = 1e-3) -> Expectation:
    return Expectation("late prey minimum", lambda r: late(r, "prey_min").min(), expected, within)


def highest(expected: Any, within: float = 1e-3) -> Expectation:
    return Expectation("late prey maximum", lambda r: late(r, "prey_max").max(), expected, within)


def contrast(low: float, high: float) -> Expectation:
    return Expectation(
        "late contrast in space",
        lambda r: (late(r, "prey_max") - late(r, "prey_min")).max(),
        (low, high),
    )


def key(path: str, expected: Any, within: float = 1e-3) -> Expectation:
    """An entry of a report, or of a run's summary."""

    def measure(found: Any) -> Any:
        found = getattr(found, "summary", found)
        for part in path.split("."):
            found = found[int(part) if part.isdigit() else part]
        return found

    return Expectation(path, measure, expected, within)


def xie(
    name: str,
    tau: float,
    band: tuple[float, float],
    ends: tuple[float, float],
    skew: tuple[float, float],
) -> list[Demo]:
    pattern = [
        Expectation(
            "final prey minimum",
            lambda r: r.field("prey").min(),
            (ends[0] - 0.015, ends[0] + 0.015),
        ),
        Expectation(
            "final prey maximum",
            lambda r: r.field("prey").max(),
            (ends[1] - 0.015, ends[1] + 0.015),
        ),
        Expectation("skewness (negative for holes)", lambda r: skewness(r.field("prey")), skew),
        key("species.prey.wavenumber", band),
    ]
    curve = [key(f"dispersion.unstable_k.0.{end}", band[end], 1e-5) for end in (0, 1)]
    return [
        Demo(f"xie/{name}", "analyze", [key("parameters.tau", tau), *curve], suffix="-dispersion"),
        Demo(f"xie/{name}", "run", pattern),
    ]


def wave(name: str, kind: str, *more: Expectation) -> Demo:
    return Demo(f"waves/{name}", "waves", [key("orbit.kind", kind), *more])


POSITIVE = key("species.prey.lowest", (1e-30, np.inf))
DEMOS = [
    Demo("first", "run", [POSITIVE, contrast(5, 10)]),
    Demo(
        "burger/example1",
        "run",
        [Expectation("u1 at a corner, t = 2", lambda r: r.field("u1").min(), -1, 5e-3)],
    ),
    *(
        Demo(
            "burger/figure2",
            "analyze",
            [key("critical.value", 1.8828123, 1e-7)],
            {"chart": chart},
            f"-{chart[0]}",
        )
        for chart in (("a1", 1, 4), ("a2", 0.02, 1))
    ),
    *(
        Demo(
            f"burger/example{number}-{name}", "run", [key("parameters.tau", tau), POSITIVE, spread]
        )
        for number in (2, 3)
        for name, tau, spread in (
            ("decay", 1.5, contrast(0, 1e-6)),
            ("patterns", 5, contrast(1, 10)),
            ("long-delay", 12, contrast(1, 10)),
        )
    ),
    Demo("kovacs/cycle", "run", [lowest(4.1e-6, 0.05), highest(0.955)]),
    Demo("kovacs/hexagon-below", "run", [lowest(0.4486422), highest(0.4486422)]),
    Demo("kovacs/hexagon-above", "run", [lowest((0, 0.35)), highest((0.55, 1))]),
    *xie("spots", 0.1, (1.001635, 1.345099), (0.14, 0.31), (-2, -0.4)),
    # The maximum depends on the noise: by finite differences it lies between 0.369 and 0.393.
    *xie("mixed", 0.2, (0.840591, 1.473495), (0.09, 0.38), (-0.5, 0.2)),
    *xie("stripes", 0.3, (0.410406, 1.193692), (0.05, 0.46), (-0.3, 0.3)),
    Demo(
        "song/chart",
        "analyze",
        [key("critical.value", 28 * 0.4 / 55 - 1 / 50)],
        {"chart": ("b", 0.1, 2)},
    ),
    Demo("song/decay", "run", [lowest(0.272), highest(0.272)]),
    Demo("song/cycle", "run", [lowest(0.22455), highest(0.31987), contrast(0, 1e-6)]),
    Demo("song/two-cycles", "run", [highest((0.35, 0.4)), contrast(0, 0.01)]),
    Demo(
        "song/steady-pattern",
        "run",
        [
            Expectation("final mean prey", lambda r: r.series["prey_mean"][-1], 0.19823),
            Expectation("cos 2x coefficient", lambda r: cosine(r, 2), 0.1576, 2e-3),
        ],
    ),
    Demo(
        "song/large-cycle",
        "run",
        [Expectation("late peak of mean prey", lambda r: late(r, "prey_mean").max(), 0.81, 0.03)],
    ),
    wave("a", "fixed point", key("hopf.0.omega", 0.8694417, 1e-6)),
    wave("b-converges", "fixed point", key("hopf.0.speed", 2, 1e-6)),
    wave("b-train", "periodic", key("orbit.period", 8.953366, 1e-6)),
    wave("b-blow-up", "blow-up", key("orbit.at", 3.385)),
    wave("c", "blow-up", key("hopf.0.speed", 0.3739788, 1e-6)),
    wave("d", "blow-up", key("orbit.at", 16.21)),
    wave("d-forward", "blow-up", key("orbit.at", 8.065)),
    wave("e", "blow-up", key("orbit.at", 6.455)),
    Demo("waves/front", "run", [key("species.predator.front.speed", 3.977, 0.01)]),
    Demo(
        "lake/food-chain",
        "run",
        [key(f"species.{name}.lowest", (1e-30, 1)) for name in ("algae", "grazers", "fish")],
    ),
]
