"""The record of each model, and the totals."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from trial.findings import Finding, Outcome
from trial.reference.system import Json

MOST_UNRESOLVED = 0.02  # of the models; the same holds for those that the reference is unsure of


@dataclass(frozen=True)
class Record:
    name: str
    case: Json
    findings: list[Finding]
    seconds: float

    @property
    def outcome(self) -> Outcome:
        return max((finding.outcome for finding in self.findings), default=Outcome.AGREES)

    def as_file(self, path: Path) -> str:
        """The case, headed by the first finding of each kind and the command that shows it."""
        first = {f.kind: f for f in reversed(self.findings) if f.outcome}
        lines = []
        for finding in reversed(first.values()):
            lines.append(f"fvepp {finding.command} {path}")
            for line in f"{finding.outcome.label}: {finding.kind}: {finding.detail}".splitlines():
                lines += textwrap.wrap(line, 96, initial_indent="  ", subsequent_indent="  ")
        return "".join(f"# {line}\n" for line in lines) + tomli_w.dumps(self.case)


def passed(records: list[Record]) -> bool:
    counts = Counter(record.outcome for record in records)
    doubtful = max(counts[Outcome.UNRESOLVED], counts[Outcome.UNSURE])
    return max(counts) < Outcome.DISAGREES and doubtful <= MOST_UNRESOLVED * len(records)


def totals(records: list[Record]) -> Iterator[str]:
    made = Counter(f.kind for record in records for f in record.findings if not f.outcome)
    yield "Compared:"
    yield from (f"{count:8}  {kind}" for kind, count in sorted(made.items()))
    yield "Models by their gravest outcome, and under each, all models with a finding of each kind:"
    for outcome in Outcome:
        yield f"{sum(record.outcome is outcome for record in records):8}  {outcome.label}"
        kinds = Counter(
            kind
            for record in records
            for kind in {f.kind for f in record.findings if outcome and f.outcome is outcome}
        )
        yield from (f"{count:14}  {kind}" for kind, count in kinds.most_common())
    slowest = max(records, key=lambda record: record.seconds)
    mean = sum(record.seconds for record in records) / len(records)
    yield f"CPU time: {mean:.2f} s a model; at most {slowest.seconds:.0f} s, for {slowest.name}"
