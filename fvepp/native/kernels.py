"""The compiled equation of one model, with the data that it needs on a mesh."""

from collections.abc import Sequence

import numpy as np

from fvepp.data.field import Sampled
from fvepp.model.evaluate import vectorize
from fvepp.model.model import Model
from fvepp.native import compiler, generate
from fvepp.native.bindings import Struct, pointer
from fvepp.native.lattice import CHUNK, Runs
from fvepp.runtime import limits
from fvepp.runtime.errors import InputError
from fvepp.runtime.types import Array


class Kernels:
    """Compiles the model, or takes it from the cache."""

    def __init__(self, model: Model) -> None:
        self.model, self.library = model, compiler.load(generate.source(model))


class SourceKernel:
    """The sources at fixed `places`, which have rows as in `model.place`.

    An input enters them as at least `lowest`, and a `positive` input as at least zero where they
    would otherwise be undefined.
    """

    def __init__(
        self,
        kernels: Kernels,
        constants: Array,
        places: Array,
        lowest: Array,
        positive: Sequence[bool],
    ) -> None:
        model, self._library, fields = kernels.model, kernels.library, None
        if parts := generate.hoist(model)[1]:
            fields = vectorize(parts, [*model.place, *model.constants])(*places, *constants)
        tables, samples = _tables(model, places)
        self._kinetics = Struct(
            "kinetics",
            points=places.shape[1],
            fields=fields,
            tables=tables,
            samples=samples,
            constants=constants,
            lowest=lowest,
            positive=np.array(positive, float),
        )
        self.struct = Struct("reaction", react=self._library.react, kinetics=self._kinetics)

    def __call__(self, t: float, state: Array, past: Array, rates: Array) -> None:
        """`state` and `rates` have a row for each place, and `past` a column."""
        count = len(rates)
        self._library.react(
            self._kinetics.c, 0, count, pointer(state), pointer(past), count, t, pointer(rates)
        )


def _tables(model: Model, places: Array) -> tuple[Array, Array]:
    """As `struct kinetics` has them."""
    tables, parts = [], [np.zeros(0)]
    for datum in generate.timed_data(model):
        field = datum.field
        assert isinstance(field, Sampled) and field.times is not None
        size = 16 * len(field.times) * places.shape[1] * bool(field.axes)
        if size > limits.memory_bytes() / 2:
            raise InputError(
                f"{field.source}: its {len(field.times)} times on this mesh would take "
                f"{size / 1e9:.3g} GB. Keep fewer times, or use a larger h or more machines"
            )
        frames = field.frames(*places[:3])
        tables += [sum(map(len, parts)), *frames.shape]
        parts += [field.times, frames.ravel()]
    return np.array(tables, np.int64), np.concatenate(parts)


class DiffusionKernel:
    """(diffusion + `load` - `drain` × density) / `volumes`, on the edges of `runs`.

    Each of `generate.edge_terms` but those by cells is its entry of `scales` times a column of
    `weights`, which has a row per edge. Later changes to those three arrays take effect.
    """

    def __init__(
        self,
        kernels: Kernels,
        runs: Runs,
        weights: Array,
        scales: Array,
        volumes: Array,
        drain: Array | None,
        load: Array | None,
    ) -> None:
        width, self._library = len(kernels.model.species), kernels.library
        own = np.zeros((weights.shape[1], CHUNK, width))
        for scale, term in zip(scales, generate.edge_terms(kernels.model), strict=True):
            if term.species == term.driver and not term.by_cells:
                own[term.column, :, term.species] += scale
        edges = Struct(
            "edges",
            blocks=runs.blocks,
            bounds=runs.bounds,
            starts=runs.starts,
            offsets=runs.offsets * width,
            weights=weights,
            per_volume=1 / volumes,
            scales=scales,
            own=own,
            load=load,
            drain=drain,
        )
        self.struct = Struct("transport", diffuse=self._library.diffuse, edges=edges)
