"""The branches that start where a repeated mode becomes critical."""

import itertools
from dataclasses import dataclass

import numpy as np

from fvepp.analysis.linear.products import Products
from fvepp.analysis.normal_forms import reduction
from fvepp.analysis.normal_forms.centre_manifold import Degenerate, Direction, Expansion
from fvepp.analysis.thresholds.crossings import Side
from fvepp.runtime.records import optional
from fvepp.runtime.types import Array

MOST_REPEATS = 6
_STARTS = 12  # random ones, for each real coordinate
_OBLIQUE = {2: "rectangles", 4: "crossed rectangles"}  # by the number of directions


@dataclass(frozen=True)
class Pattern:
    """`amplitude` is as for a simple mode, and `stable` is None if higher terms decide. Its shape
    has that `kurtosis`, and `standing` is 1 for a standing wave and 0 for a rotating one. Other
    shapes fade at `attraction` times the rate at which the mode grows."""

    name: str
    direction: Direction
    stable: bool | None
    amplitude: dict[str, float] | None
    branch_side: Side | None
    kurtosis: float
    standing: float
    attraction: float
    slope: dict[str, float] | None = optional()  # of a transcritical branch
    reason: str | None = optional()


def patterns(terms: Expansion, products: Products, speed: complex, is_calm: bool) -> list[Pattern]:
    """One of each family under the habitat's symmetries. `speed` is the root's, and the crossing
    `is_calm` if no other mode grows there. Raises Degenerate."""
    count, error, names = len(products.samples), terms.point.error, terms.point.kinetics.model.names
    tensor, basis = _equation(terms, products)
    size, degree, tolerance = abs(tensor).max(), tensor.ndim - 1, max(1e-6, 10 * error)
    if size < 1e-9 * (terms.size(3) + terms.size(2) ** 2 / terms.point.system.rate) or not size:
        raise Degenerate(Direction.DEGENERATE, "the cubic terms are zero: higher terms decide")
    oscillates = basis.shape[1] > count
    turn = _real(1j * np.eye(count), basis) * oscillates
    motions = [turn, *(_real(own, basis) for own in products.generators)]
    found: dict[tuple[float, ...], Pattern] = {}
    for x, growth, matrix in _fixed_shapes(tensor / size, turn):
        z, growth = basis @ x, growth * size
        if degree == 2 and abs(growth) < tolerance * size:
            continue
        kurtosis = float((abs(np.einsum("a,b,abn->n", z, z.conj(), products.pairs)) ** 2).sum())
        key = abs(growth) / size, kurtosis, abs(z @ z), *np.sort(_weights(z, products))
        if any(abs(np.subtract(key, known)).max() < max(1e-4, 3 * tolerance) for known in found):
            continue
        # A quadratic branch is followed on the side where the mode grows.
        rates = _rates(matrix, [own @ x for own in motions]) * (
            1 if degree == 3 else -np.sign(growth)
        )
        top, shape = rates.max(), z @ products.samples
        stable = is_calm and (None if abs(top) < tolerance else bool(top < 0))
        facts = kurtosis, float(abs(z @ z)), float(max(-top * size / (abs(growth) + 1e-300), 0))
        name, per_unit = _name(z, products, oscillates), -speed.real / (growth or np.nan)
        if degree == 2:
            peak = shape.real[abs(shape).argmax()] * per_unit * terms.vector.real
            slope = dict(zip(names, peak.tolist(), strict=True))
            found[key] = Pattern(name, Direction.TRANSCRITICAL, stable, None, None, *facts, slope)
        elif abs(growth) < tolerance * size:
            reason = "its cubic coefficient is zero: higher terms decide"
            found[key] = Pattern(name, Direction.DEGENERATE, None, None, None, *facts, None, reason)
        else:
            sizes = (1 + oscillates) * abs(terms.vector) * abs(shape).max() * abs(per_unit) ** 0.5
            found[key] = Pattern(
                name,
                Direction.SUPERCRITICAL if growth < 0 else Direction.SUBCRITICAL,
                stable,
                dict(zip(names, sizes.tolist(), strict=True)),
                Side.ABOVE if per_unit > 0 else Side.BELOW,
                *facts,
                reason=_UNDECIDED if abs(rates).min() < tolerance else None,
            )
    return sorted(found.values(), key=lambda own: (own.stable is False, own.standing, own.kurtosis))


_UNDECIDED = "the cubic terms treat all its orientations alike, and this is any one of them"


def _real(matrix: Array, basis: Array) -> Array:
    """How a matrix on z acts on its real coordinates x, where z = `basis` x."""
    return np.asarray((basis.conj().T @ matrix @ basis).real)


def _equation(terms: Expansion, products: Products) -> tuple[Array, Array]:
    """The lowest terms of dx/dt, as a symmetric tensor; and the `basis`."""
    shapes = list(range(len(products.samples)))
    part, basis = reduction.Part.of(terms, shapes), np.eye(len(shapes)) + 0j
    if terms.point.omega:
        basis = np.hstack([basis, 1j * basis])
        tensor = reduction.cubic(products, terms, shapes, part, part, part.conjugate()) / 2
    else:
        lopsided = abs(products.triples).max() > max(1e-9, 10 * terms.point.error)
        if lopsided and (own := reduction.quadratic(terms, part, part).real):
            return own * products.triples / 2, basis
        tensor = reduction.cubic(products, terms, shapes, part, part, part) / 6
    factors = basis.conj(), basis, basis, basis.conj()
    real = np.einsum("iabc,iw,ax,by,cz->wxyz", tensor, *factors, optimize=True).real
    return np.mean([real.transpose(0, *own) for own in itertools.permutations((1, 2, 3))], 0), basis


def _fixed_shapes(tensor: Array, turn: Array) -> list[tuple[Array, float, Array]]:
    """The unit vectors x that the tensor takes to a x + b `turn` x, by Newton's method from every
    symmetric mixture of two coordinates and from random ones. Each comes with its a, and with the
    Jacobian in the frame that turns with it."""
    size, degree, unit = len(tensor), tensor.ndim - 1, np.eye(len(tensor))
    mixed = [a + sign * b for a, b in itertools.combinations(unit, 2) for sign in (1, -1)]
    x = np.vstack([unit, *mixed, np.random.default_rng(0).normal(size=(_STARTS * size, size))])
    for _ in range(40):
        x /= np.linalg.norm(x, axis=1)[:, None]
        slopes = np.einsum("...j,sj->s...", tensor, x)
        slopes = np.einsum("sijk,sk->sij", slopes, x) if degree == 3 else slopes
        image, turned = np.einsum("sij,sj->si", slopes, x), x @ turn.T
        a, b = (image * x).sum(axis=1), (image * turned).sum(axis=1)
        defect = image - a[:, None] * x - b[:, None] * turned
        matrices = degree * slopes - a[:, None, None] * unit - b[:, None, None] * turn
        if (solved := abs(defect).max(axis=1) < 1e-11).all():
            break
        sides = np.stack([x, turned], axis=2)
        bordered = np.block(
            [[matrices, -sides], [sides.transpose(0, 2, 1), np.zeros((len(x), 2, 2))]]
        )
        steps = np.linalg.pinv(bordered, 1e-10)[:, :size, :size] @ defect[..., None]
        x = np.where(solved[:, None], x, x - steps[..., 0])
    return list(zip(x[solved], a[solved].tolist(), matrices[solved], strict=True))


def _rates(matrix: Array, motions: list[Array]) -> Array:
    """The real parts of its eigenvalues, without those of the directions that symmetries give."""
    _, sizes, directions = np.linalg.svd(np.array(motions))
    others = directions[(sizes > 1e-6).sum() :]
    return np.linalg.eigvals(others @ matrix @ others.T).real


def _plane_waves(z: Array, wavevectors: Array) -> tuple[Array, Array]:
    """On a box: the signed wavevectors in it, and the weight of each."""
    signs = np.array(list(itertools.product((1, -1), repeat=wavevectors.shape[1])))[:, None]
    parts = np.where(wavevectors < 0, -1j * signs, 1).prod(axis=2) * z  # a negative one is a sine
    parts *= 2 ** (np.count_nonzero(wavevectors, axis=1) / 2) / len(signs)
    every = (signs * abs(wavevectors)).reshape(-1, wavevectors.shape[1]).round(9) + 0.0
    vectors, groups = np.unique(every, axis=0, return_inverse=True)
    sums = np.zeros(len(vectors), complex)
    np.add.at(sums, groups.ravel(), parts.ravel())
    return vectors, abs(sums) ** 2


def _weights(z: Array, products: Products) -> Array:
    return np.ones(1) if products.wavevectors is None else _plane_waves(z, products.wavevectors)[1]


def _name(z: Array, products: Products, oscillates: bool) -> str:
    motion = "standing" if abs(z @ z) > 0.99 else "rotating" if abs(z @ z) < 0.01 else "mixed"
    if products.wavevectors is None:
        return motion if oscillates else "sectors" if products.generators else "pattern"
    vectors, weights = _plane_waves(z, products.wavevectors)
    vectors, weights = vectors[weights > 1e-6], weights[weights > 1e-6]
    cosines = abs(vectors @ vectors.T) / (vectors[0] @ vectors[0])
    lines = round(float((1 / (cosines > 1 - 1e-6).sum(axis=1)).sum()))  # either way along each
    upright = (np.minimum(cosines, abs(1 - cosines)) < 1e-6).all()
    shapes = {1: "stripes", 2: "squares", 3: "cubes"} if upright else _OBLIQUE
    shape = shapes.get(lines, "mixed") if np.ptp(weights) < 1e-4 else "mixed"
    if not oscillates or "mixed" in (shape, motion):
        return "mixed" if oscillates else shape
    if vectors.shape[1] == 1 or (motion == "rotating" and not products.generators):
        return motion
    if motion == "rotating":
        motion = "alternating" if len(vectors) == 2 * lines else "travelling"
    return f"{motion} {shape}"
