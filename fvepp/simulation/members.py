"""The members of a sweep: what each is, what it gives, and the thresholds between them."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fvepp.analysis.linear.regime import Regime, Root
from fvepp.analysis.normal_forms.centre_manifold import Direction
from fvepp.analysis.resolve import resolve
from fvepp.analysis.route import analyze, asks_for_mesh
from fvepp.analysis.thresholds.crossings import Crossing, Kind, Span
from fvepp.analysis.thresholds.search import find_thresholds
from fvepp.analysis.trial_value import trial_setting
from fvepp.case.case import Case, load
from fvepp.results.late import late_densities
from fvepp.results.reader import Result
from fvepp.runtime import limits
from fvepp.runtime.errors import FveppError, InputError, Interrupted, RunError
from fvepp.runtime.parallel import explain, together
from fvepp.runtime.records import inline, optional
from fvepp.runtime.signals import setting_up
from fvepp.runtime.world import Alone
from fvepp.simulation.listener import Listener
from fvepp.simulation.refusals import check_runnable
from fvepp.simulation.summary import Observed, Status

_CHOICES_WITH_THRESHOLDS = 12  # of the other keys: as many lines as a diagram can show
_MEMBERS_CHECKED = 20
type Member = dict[str, object]  # a value for each name that varies


@dataclass(frozen=True)
class Predicted:
    regime: Regime | None
    growth_rate: float | None = None
    omega: float | None = None
    mu: float | None = None


@dataclass(frozen=True)
class Critical:
    critical_parameter: str | None = None
    critical_value: float | None = None
    critical_kind: Kind | None = None
    critical_direction: Direction | None = None


@dataclass(frozen=True)
class Row:
    """A member's columns in the table, in their order."""

    status: Status
    densities: dict[str, float] | None = inline()
    message: str | None = optional()
    observed: Observed | None = inline()
    predicted: Predicted | None = inline()
    critical: Critical | None = inline()


@dataclass(frozen=True)
class Threshold:
    """Along the first name that varies, with the others `fixed`."""

    value: float
    kind: Kind
    mu: float
    fixed: Member


class Members:
    """Every combination of the values in `vary`, whose names are parameters or keys of the case."""

    def __init__(self, case: Case, vary: Mapping[str, Sequence[object]]) -> None:
        self._case, self._vary, self._keys = case, vary, {name: _key(case, name) for name in vary}
        if not 0 < math.prod(map(len, vary.values())) <= limits.SWEEP_MEMBERS or not vary:
            raise InputError(f"a sweep needs between 1 and {limits.SWEEP_MEMBERS:,} members")
        if len(set(self._keys.values())) < len(vary):
            raise InputError("--vary names one key twice")
        self.each = self._combinations(list(vary))

    def _combinations(self, names: list[str]) -> list[Member]:
        choices = itertools.product(*(self._vary[name] for name in names))
        return [dict(zip(names, chosen, strict=True)) for chosen in choices]

    def _load(self, member: Member) -> Case:
        return load(self._case, {self._keys[name]: value for name, value in member.items()})

    def with_other_files(self) -> Iterator[tuple[object, Case]]:
        """Each value that may name a file, with its case. One that is bad fails as a member."""
        for name, key in self._keys.items():
            for value in self._vary[name] if key.split(".")[0] in ("data", "domain") else ():
                with suppress(InputError):
                    if not isinstance(value, int | float):
                        yield value, self._load({name: value})

    def check(self, only_analyze: bool) -> None:
        """A mistake that every member shares is bad input, not a sweep of failures."""
        failures = []
        for member in self.each[:: max(1, len(self.each) // _MEMBERS_CHECKED)]:
            try:
                trial = self._load(member)
                if not only_analyze:
                    check_runnable(resolve(trial).to_run())
            except InputError as error:
                failures.append(error)
            else:
                return
        raise failures[0]

    def compute(self, member: Member, folder: Path | None) -> Row:
        """On this rank alone: run into `folder`, or without one, only analyse."""
        try:
            with setting_up(), together(Alone()):
                case = resolve(self._load(member))
                if folder is None:
                    return _analysis(case)
            return _run(case, folder)
        except Exception as error:  # one member must not end the others
            status = Status.INTERRUPTED if isinstance(error, Interrupted) else Status.FAILED
            return Row(status, message=str(explain(error) or repr(error)).split("\n")[0])

    def thresholds(self, finished: Sequence[int]) -> tuple[list[Threshold], list[str]]:
        """Where stability changes along the first name, for each choice of the others; and notes.
        `finished` has the numbers of the members that did."""
        first, *others = self._vary
        values, choices = self._vary[first], self._combinations(others)
        numbers = [value for value in values if isinstance(value, int | float)]
        is_parameter = self._keys[first].startswith("parameters.")
        if not is_parameter or len(numbers) < len(values) or len(set(numbers)) < 2:
            return [], []
        if len(choices) > _CHOICES_WITH_THRESHOLDS:
            return [], [f"no thresholds are given for a grid of {len(choices)} lines"]
        # A failed member may have a value that the model forbids; then the others' range must do.
        good = [numbers[number // len(choices)] for number in finished]
        spans = [(min(some), max(some)) for some in (numbers, good) if len(set(some)) > 1]
        found, notes = [], []
        for fixed in choices:
            for span in dict.fromkeys(spans):
                try:
                    crossings = _crossings(
                        self._load(fixed | {first: span[1]}), self._keys[first], span
                    )
                except FveppError as error:
                    where = "".join(f", {name} = {value}" for name, value in fixed.items())
                    lead = f"no thresholds for {first} from {span[0]:g} to {span[1]:g}{where}"
                    notes.append(f"{lead}: {str(error).splitlines()[0]}")
                    continue
                found += [Threshold(c.value, c.kind, c.mu, fixed) for c in crossings]
                break
        return found, notes


def _key(case: Case, name: str) -> str:
    if "." in name or (name == "seed" and name not in case.values):
        return name
    return f"parameters.{case.parameter_name(name, '--vary')}"


def _predicted(regime: Regime | None, root: Root | None) -> Predicted:
    return Predicted(regime, root.re, root.im, root.mu) if root else Predicted(regime)


def _analysis(case: Case) -> Row:
    found, critical = analyze(case, None, None).report, Critical()
    if found.unresolved:
        raise RunError(f"unresolved: {found.unresolved[0]}")
    if found.along and found.along.critical:
        first = found.along.critical.bifurcation
        direction = first.form.direction if first.form else None
        critical = Critical(first.parameter, first.value, first.kind, direction)
    own = found.growth
    predicted = _predicted(own.regime, own.rightmost) if own else Predicted(None)
    return Row(Status.FINISHED, predicted=predicted, critical=critical)


def _run(case: Case, folder: Path) -> Row:
    from fvepp.simulation.run import simulate  # a sweep of analyses needs no DOLFINx
    from fvepp.system.compat import MPI

    summary = simulate(case.to_run(), folder, MPI.COMM_SELF, Listener(), folder.exists(), False)
    late = late_densities(Result(folder)).items()
    densities = {f"{name}_{kind}": v for name, own in late for kind, v in vars(own).items()}
    warnings = "; ".join(note for note in summary.notes if note.startswith("warning"))
    predicted = _predicted(summary.prediction.regime, summary.prediction.rightmost)
    return Row(Status.FINISHED, densities, warnings or None, summary.observed, predicted)


def _crossings(case: Case, key: str, span: Span) -> list[Crossing]:
    if case.model.queries:
        return []  # a parameter tied to critical() moves with the threshold itself
    if asks_for_mesh(case):
        raise InputError("on a mesh they are slow to find; fvepp analyze gives them")
    parameter = key.removeprefix("parameters.")
    setting = trial_setting(case, parameter, span)
    result = find_thresholds(setting.branch(parameter), setting.modes, span)
    if result.unresolved:
        raise RunError(result.unresolved[0])
    edges = {end for interval in result.stable for end in interval}
    return [c for c in result.crossings if c.value in edges or c.mode == 0]
