"""Whether a case should have been analysed at all."""

from trial.compare.subjects import intended_state
from trial.reference.equilibria import all_equilibria
from trial.reference.system import System
from trial.reference.term_roots import memory_strength
from trial.reference.terms import TermSystem


def reason_not_to_analyse(system: System) -> tuple[str, tuple[str, ...]] | None:
    """What stands in the way, and words of which the right message has one."""
    if not isinstance(system, TermSystem):
        return None
    if obstacle := system.obstacle():
        return obstacle
    state = intended_state(system, all_equilibria(system))
    if system.domain and state is not None and memory_strength(system.linearize(state, {})) > 1:
        return "memory that outweighs diffusion", ("ill-posed",)
    return None
