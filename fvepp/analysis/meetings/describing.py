"""The coefficients of a point where modes meet, and what they mean."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fvepp.analysis.linear import dispersion
from fvepp.analysis.linear.products import Products
from fvepp.analysis.meetings import unfolding
from fvepp.analysis.meetings.bautin import quintic
from fvepp.analysis.meetings.locating import Kind, Place
from fvepp.analysis.meetings.plane import STATE, VALUES, Plane
from fvepp.analysis.meetings.takens import takens_coefficients
from fvepp.analysis.normal_forms.centre_manifold import Degenerate, Direction, Expansion
from fvepp.analysis.normal_forms.reduction import Part, cubic, kernel, quadratic
from fvepp.runtime.records import inline, optional

_RESONANT = 2e-3  # how near a ratio of frequencies may come to 1, 2 or 3


@dataclass(frozen=True)
class Mode:
    index: int
    mu: float
    omega: float


@dataclass(frozen=True)
class Meeting:
    """It `is_first` if no other root grows there. docs/meetings.md defines the coefficients. If it
    has an `obstacle`, the sentence that it `says` gives the reason."""

    kind: Kind
    values: dict[str, float]
    state: dict[str, float]
    modes: list[Mode]
    is_first: bool
    says: str = ""
    obstacle: Direction | None = optional()
    coefficients: dict[str, complex | float] | None = inline()
    around: unfolding.Unfolding | None = inline()


def described(plane: Plane, place: Place) -> Meeting:
    x, system, still = place.x, plane.system(place.x), place.kind is Kind.BOGDANOV_TAKENS
    modes = [
        Mode(own.number, own.mu * float(plane.shrink(x)), omega * (own.oscillates and not still))
        for own, omega in zip(place.roots, x.tolist(), strict=False)
    ]
    rightmost = dispersion.rightmost(system, plane.setting.modes)[0].real
    values = dict(zip(plane.names, x[VALUES].tolist(), strict=True))
    is_first = bool(rightmost < (1e-3 if still else 1e-6) * plane.rate)
    found = Meeting(place.kind, values, plane.setting.by_species(x[STATE]), modes, is_first)
    describe = {
        Kind.BAUTIN: _bautin,
        Kind.BOGDANOV_TAKENS: _takens,
        Kind.CUSP: _cusp,
        Kind.ZERO_HOPF: _zero_hopf,
    }.get(place.kind, _two_modes)
    try:
        if (repeats := max(own.repeats for own in place.roots)) != 1:
            reason = f"{repeats} modes share one of its eigenvalues, so more than two interact"
            raise Degenerate(Direction.REPEATED, reason)
        spatial = any(own.mu for own in place.roots)
        if rough := plane.kinetics.roughness(x[STATE], plane.constants(x), 3, spatial):
            raise Degenerate(Direction.DEGENERATE, rough)
        with np.errstate(invalid="ignore"):
            return describe(plane, place, found)
    except Degenerate as problem:
        return replace(found, says=str(problem), obstacle=problem.kind)


def _bautin(plane: Plane, place: Place, found: Meeting) -> Meeting:
    says = "the Hopf bifurcation turns from supercritical to subcritical"
    if place.roots[0].mu:
        return replace(
            found, says=f"{says}. Its next coefficient is found only for the uniform mode"
        )
    l2 = quintic(plane, place, unfolding.speeds(plane, place)[0]) / place.x[0]
    fate = (
        "a stable cycle coexists with the stable state on the subcritical side"
        if l2 < 0
        else "the small stable cycle soon meets an unstable one on the supercritical side"
    )
    says = f"{says}, and a fold of cycles starts here: {fate}"
    return replace(found, says=says, coefficients={"l1": 0.0, "l2": float(l2)})


def _takens(plane: Plane, place: Place, found: Meeting) -> Meeting:
    point = plane.point(place.x, place.roots[0]._replace(oscillates=False))
    if point.mu:
        reason = "a Hopf curve ends on a Turing curve of its own mode, where cubic terms decide"
        raise Degenerate(Direction.UNRESOLVED, reason)
    a, b = takens_coefficients(point, plane.rate)
    size = plane.rate / plane.units[STATE].max()
    if min(abs(a) / plane.rate, abs(b)) < 1e-6 * size:
        raise Degenerate(
            Direction.DEGENERATE, "a quadratic coefficient is zero: cubic terms decide"
        )
    cycle = "an unstable" if a * b > 0 else "a stable"
    says = (
        f"a Hopf curve ends on a fold. It gives {cycle} cycle, which is lost in a homoclinic loop"
    )
    return replace(found, says=says, coefficients={"a": a, "b": b})


def _cusp(plane: Plane, place: Place, found: Meeting) -> Meeting:
    terms = Expansion(plane.point(place.x, place.roots[0]))
    part = Part.of(terms, [0])
    c = float(kernel(terms, part, part, part, np.zeros(1), np.ones(1))[0].real / 2)
    if abs(c) < 1e-8 * (terms.size(3) + terms.size(2) ** 2 / plane.rate):
        raise Degenerate(Direction.DEGENERATE, "the cubic coefficient is zero: higher terms decide")
    outer = "two stable ones, between which the system jumps" if c < 0 else "one stable one at most"
    says = f"two folds meet. Between them lie three equilibria, with {outer}"
    return replace(found, says=says, coefficients={"c": c})


def _expansions(plane: Plane, place: Place) -> tuple[list[Expansion], list[Part]]:
    terms = [Expansion(plane.point(place.x, root, n)) for n, root in enumerate(place.roots)]
    return terms, [Part.of(own, [n]) for n, own in enumerate(terms)]


def _zero_hopf(plane: Plane, place: Place, found: Meeting) -> Meeting:
    (hopf, real), (z, y) = _expansions(plane, place)
    peak = abs(plane.setting.modes.products([place.roots[0].number]).samples).max()
    b, c = quadratic(real, y, y).real / 2, quadratic(real, z, z.conjugate()).real / peak**2
    d = quadratic(hopf, z, y)
    if not (b and d.real):
        raise Degenerate(
            Direction.DEGENERATE, "a quadratic coefficient is zero: cubic terms decide"
        )
    torus = "a torus can branch off the cycle" if c * d.real < 0 else "no torus is born nearby"
    says = f"a Hopf curve meets a fold or an exchange of equilibria; {torus}"
    if not c:
        says = "a Hopf curve meets an invasion threshold: nearby, the cycle too can be invaded"
    return replace(found, says=says, coefficients={"b": b, "c": float(c), "d": d})


def _two_modes(plane: Plane, place: Place, found: Meeting) -> Meeting:
    indices = [root.number for root in place.roots]
    unique = sorted(set(indices))
    products, (terms, parts) = plane.setting.modes.products(unique), _expansions(plane, place)
    parts = [own._replace(shapes=[unique.index(n)]) for own, n in zip(parts, indices, strict=True)]
    peaks = np.array([abs(products.samples[own.shapes]).max() for own in parts])
    tolerance = max(1e-7, 10 * plane.setting.modes.error)
    _check_resonance(place, terms, parts, products, tolerance)
    g = np.zeros((2, 2), complex)
    for i, j in np.ndindex(2, 2):
        own, other = parts[i], parts[j]
        # How often its monomial occurs among the orderings of three factors, over 3!.
        orderings = (1 + (i != j)) / 2 if other.wave.root else (1 + 2 * (i != j)) / 6
        three = own, other, other.conjugate()
        g[i, j] = orderings * cubic(products, terms[i], own.shapes, *three).item() / peaks[j] ** 2
    coefficients: dict[str, complex | float] = {
        f"g{i + 1}{j + 1}": complex(g[i, j]) if place.roots[i].oscillates else float(g[i, j].real)
        for i, j in np.ndindex(2, 2)
    }
    real, rates = g.real, unfolding.speeds(plane, place)
    found = replace(found, coefficients=coefficients)
    if any(abs(real[n, n]) < tolerance * abs(g[:, n]).max() + 1e-12 * abs(g).max() for n in (0, 1)):
        says = "one mode's own cubic coefficient is zero: higher terms decide"
        return replace(found, says=says, obstacle=Direction.DEGENERATE)
    theta, delta = real[0, 1] / real[1, 1], real[1, 0] / real[0, 0]
    coefficients |= {"theta": float(theta), "delta": float(delta)}
    crossing = abs(np.linalg.det(rates)) > 1e-6 * abs(rates[:, ::-1] * rates[::-1, ::-1]).max()
    if abs(theta * delta - 1) < 10 * tolerance or not (crossing and np.isfinite(rates).all()):
        says = "the curves touch, or the two modes damp each other exactly as they do themselves"
        return replace(found, says=says, obstacle=Direction.DEGENERATE)
    if not found.is_first:
        return replace(found, says="another mode already grows, so nothing born here is stable")
    state = np.where(place.x[STATE], abs(place.x[STATE]), plane.units[STATE])
    sizes = np.array([abs(own.vector / state).max() * (1 + bool(own.point.omega)) for own in terms])
    if (np.diag(real) > 0).any():
        says = "at least one of the two modes is subcritical, so expect a jump on part of its curve"
    elif theta * delta > 1:
        says = "the two modes exclude each other" if theta > 0 else "the two modes feed each other"
    else:
        says = "the two modes can coexist"
    return replace(found, says=says, around=unfolding.unfolding(plane, place, real, sizes, rates))


def _check_resonance(
    place: Place, terms: list[Expansion], parts: list[Part], products: Products, tolerance: float
) -> None:
    """Raises Degenerate if a product of two or three waves drives one of the modes, other than
    those in the amplitude equations."""
    waves = [
        *enumerate(parts),
        *((n, own.conjugate()) for n, own in enumerate(parts) if own.wave.root),
    ]
    scale = max(abs(own.wave.root) for own in parts)
    for (target, own), count in itertools.product(enumerate(parts), (2, 3)):
        for chosen in itertools.combinations_with_replacement(waves, count):
            numbers, factors = zip(*chosen, strict=True)
            detuning = abs(sum(one.wave.root for one in factors) - own.wave.root)
            if detuning > _RESONANT * scale or (
                count == 3 and numbers.count(target) % 2 and not detuning > 1e-12 * scale
            ):
                continue
            a, b, *c = (one.shapes[0] for one in factors)
            shape = own.shapes[0]
            if c:
                overlap = products.pairs[a, b] @ products.pairs[c[0], shape]
            else:
                overlap = products.triples[a, b, shape] * bool(quadratic(terms[target], *factors))
            if abs(overlap) > tolerance:
                kind = "frequencies" if place.kind is Kind.DOUBLE_HOPF else "shapes"
                raise Degenerate(
                    Direction.RESONANT,
                    f"the modes' {kind} are in resonance: a term of degree {count} couples their "
                    "phases, so the usual amplitude equations do not apply",
                )
