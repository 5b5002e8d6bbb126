"""The [kernels] section."""

import numpy as np

from fvepp.case.schema import Place
from fvepp.case.settings import BOX_DIMENSIONS
from fvepp.model import builder
from fvepp.model.filters import Filter, Walls
from fvepp.model.grammar import Formula
from fvepp.model.kernels import DELAY_KEYS, FORMULA_KEYS, SPACE_KEYS, Kernel
from fvepp.model.spreads import Window
from fvepp.runtime.errors import suggest
from fvepp.runtime.types import Json


def read_kernels(document: Json, root: Place) -> dict[str, Kernel]:
    kernels, domain = {}, document.get("domain")
    for name, content in document.get("kernels", {}).items():
        place = root / "kernels" / name
        if problem := builder.name_problem(name):
            raise (root / "kernels").error(problem)
        for section, noun in (("species", "species"), ("parameters", "parameter")):
            if name in document.get(section, {}):
                raise place.error(f"a {noun} has this name too")
        if ("delay" in content) == ("space" in content):
            raise place.error("give either 'delay' or 'space'. To have both, nest two kernels")
        kernels[name] = _kernel(content, place, domain)
    return kernels


def _kernel(content: Json, place: Place, domain: Json | None) -> Kernel:
    spatial = "space" in content
    word = str(content["space" if spatial else "delay"]).lower()
    kind = word if spatial or word in DELAY_KEYS else "formula"
    needed = SPACE_KEYS if spatial else DELAY_KEYS.get(kind, FORMULA_KEYS)
    given = content.keys() - {"space", "delay", "walls" if spatial else "diffusion"}
    if given != set(needed):
        if kind == "formula" and word.isalpha() and not given & set(needed):
            raise (place / "delay").error(
                f"unknown kind {word!r}. {suggest(word, DELAY_KEYS)} The weak kernel is a gamma "
                "kernel of shape 1, and the strong one has shape 2"
            )
        takes = f"a {kind} kernel takes {' and '.join(map(repr, needed))}"
        if extra := sorted(given - set(needed)):
            raise (place / extra[0]).error(f"does not apply here: {takes}")
        raise place.error(f"{min(set(needed) - given)!r} is missing: {takes}")
    words = {"space", "walls", *(() if kind == "formula" else ["delay"])}
    entries = {
        key: Formula(value if isinstance(value, str) else repr(value), str(place / key))
        for key, value in content.items()
        if key not in words
    }
    walls, shape = Walls(content.get("walls", Walls.RESCALE)), (domain or {}).get("shape", "")
    if walls is Walls.REFLECT and domain and shape not in BOX_DIMENSIONS:
        raise (place / "walls").error("only an interval, square, rectangle or box can reflect")
    return Kernel(kind, spatial, entries, walls, BOX_DIMENSIONS.get(shape, 2) if domain else 1)


def kernel_problem(kernel: Filter) -> str | None:
    """What is wrong with a filter that has been given its numbers."""
    for problem, holds in kernel.faults().items():
        if holds:
            return problem
    if not np.isfinite(kernel.numbers).all():
        return "one of its numbers is not finite"
    if not isinstance(kernel, Window):
        return None
    if kernel.start == kernel.end:
        return "'to' equals 'from', so it has no mass. For one lag, write delay = \"fixed\""
    mass, total = kernel.bound(0.0, 0.0), kernel.transform(np.zeros(()))
    if not np.isfinite(total + mass):
        return "its weight must be a finite number at every lag above 0, with a finite integral"
    if total.real <= 1e-12 * mass:
        return (
            f"it has no mass: its weights add up to {total.real * (total.real < -1e-12 * mass):g}"
        )
    return None
