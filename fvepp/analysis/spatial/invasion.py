"""The rates at which absent species would grow from a few individuals."""

import numpy as np

from fvepp.analysis.spatial.events import Event
from fvepp.analysis.spatial.pencil import Pencil
from fvepp.analysis.spatial.problem import Point
from fvepp.analysis.spatial.reach import reach
from fvepp.analysis.spatial.rightmost import leading


def invasions(point: Point, value: float) -> list[Event]:
    """The rightmost root of each group of absent species that produce one another, as the stages
    of a life do. `value` is that of the parameter. Raises Unsolved."""
    absent, found = ~point.present, []
    if not absent.any():
        return []
    links = (reach(Pencil(point, absent)).couplings > 0) | np.eye(len(absent), dtype=bool)
    for _ in range(len(absent).bit_length()):
        links = links @ links
    for group in np.unique((links & links.T)[absent] & absent, axis=0):
        found.append(Event(value, point, *leading(Pencil(point, group)), moving=group))
    return found
