"""Whether a positive quantity, which may oscillate, is on its way to zero."""

import numpy as np

from fvepp.runtime.types import Array

# The e-folding time of t^-p lengthens at the rate 1/p: by 1/2 or more for the speed on the way into
# a bottleneck, in spreading and in unbounded growth. That of an exponential stays as it is.
_SLACKENING = 0.3
# Windows, and the least fall of the logarithm from each to the next. Wide ones average out a slow
# oscillation; but three can agree by chance, so a gentle fall needs five.
_EVIDENCE = ((5, 0.01), (3, 0.6))
# How far above its trend a quantity may end, beside the highest that it had been.
_RESURGENCE = 1.5
_FEWEST_SAMPLES = 3


def averages(t: Array, values: Array, start: float, end: float, count: int) -> Array:
    """Over `count` windows that overlap by half, with tapered weights that hide oscillations."""
    grid = np.union1d(t[(t > start) & (t < end)], np.linspace(start, end, 40 * count))
    place = (grid - start) / (end - start) * (count + 1) - np.arange(count)[:, None]
    weights = np.sin(np.pi / 2 * np.clip(place, 0, 2)) ** 2 * ((place > 0) & (place < 2))
    if values.min() > 0 and is_monotone(values, 1):  # an exponential stays one, even in long steps
        between = np.exp(np.interp(grid, t, np.log(values)))
    else:
        between = np.interp(grid, t, values)
    return np.trapezoid(weights * between, grid) / np.trapezoid(weights, grid)


def decay_rate(t: Array, values: Array, start: float, end: float) -> float | None:
    """The rate at which `values` fall exponentially from `start` to `end`, if they do."""
    inside = t >= start
    if inside.sum() < _FEWEST_SAMPLES:
        return None
    start, end = max(start, t[0]), min(end, t[-1])  # a speed belongs to the middle of its step
    for count, least in _EVIDENCE:
        means = averages(t, values, start, end, count)
        if not (means > 0).all():
            continue
        falls = -np.diff(np.log(means))
        if falls.min() < least or abs(np.diff(1 / falls)).max() > _SLACKENING:
            continue
        rate = falls[-1] * (count + 1) / (end - start)
        with np.errstate(divide="ignore"):
            excess = np.log(values[inside]) + rate * (t[inside] - end)
        last = t[inside] > end - (end - start) / 8
        if excess[last].max(initial=-np.inf) <= excess[~last].max(initial=-np.inf) + np.log(
            _RESURGENCE
        ):
            return float(rate)
    return None


def rings_down(t: Array, speeds: Array, start: float, end: float) -> bool:
    """Whether an oscillation with these speeds dies away. Near a Hopf point its rate of decay is
    linear in the amplitude squared, and at zero amplitude it must still be a decay."""
    means = averages(t, speeds, max(start, t[0]), min(end, t[-1]), 5)
    if not (means[1:] < 0.99 * means[:-1]).all() or means[-1] <= 0:
        return False
    means /= means[0]
    falls, squares = -np.diff(np.log(means)), means[1:] * means[:-1]
    line = np.polyfit(squares, falls, 1)
    misfit = abs(np.polyval(line, squares) - falls).max()
    # The line is followed well beyond its points, and so is its misfit.
    return bool(line[1] > max(0.4 * falls[-1], 10 * misfit / np.ptp(squares)))


def is_monotone(values: Array, factor: float) -> bool:
    """Whether they only rise or only fall, and by more than `factor` in all."""
    steps = np.diff(values)
    one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(one_way and values.max() > factor * values.min())
