"""Random numbers that are the same on any number of ranks."""

import numpy as np

from fvepp.runtime.types import Array


def noise(seed: int, species: int, numbers: Array) -> Array:
    """Uniform on [-1, 1]. Each value is a hash (SplitMix64) of its vertex's number in the whole
    mesh, so that it does not depend on the ranks."""
    start = np.random.SeedSequence([seed, species]).generate_state(1, np.uint64)
    bits = start + numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) * 2.0**-52 - 1
