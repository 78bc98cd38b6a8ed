"""Who was analysed. An exposure keeps those of the cohort who have its recalls, and a pair those with the outcome too.

The report's counts of people, recalls and cases come from here, so that none of the cohort's passes for a fit's.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from simfex.tasks.disclosure.participant_flow import FlowStep, with_totals
from simfex.tasks.report.run import Run
from simfex.tasks.results.headline import Row

_MOST_SAMPLES = 3  # that are described one by one
_MOST_NAMED = 4


def spanned(values: Iterable[float], form: str = ",.0f") -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, form) for value in (ordered[0], ordered[-1])))


def people(run: Run, sizes: Sequence[int | None]) -> str:
    """One count or the range of several, of which any may be hidden."""
    shown = [n for n in sizes if n is not None]
    if not shown:
        return run.count(None)
    return spanned(shown) if len(shown) == len(sizes) else f"up to {max(shown):,}"


@dataclass(frozen=True)
class AnalysedGroup:
    """Exposures whose counts are described together: the same for each, or else as ranges.

    rows: each one's, of `nuisance` or of `samples`
    exposures: their names in words
    """

    rows: list[Row]
    exposures: str
    is_range: bool

    @property
    def sizes(self) -> list[int | None]:
        return [row["n"] for row in self.rows]

    def span(self, column: str) -> str | None:
        """None unless they all have it."""
        values = [row[column] for row in self.rows]
        return None if None in values else spanned(values)

    def per_person(self, column: str) -> str | None:
        if not all(row["n"] and row[column] is not None for row in self.rows):
            return None
        return spanned((row[column] / row["n"] for row in self.rows), ".1f")


def _grouped(run: Run, rows: Iterable[Row], counts: Sequence[str]) -> list[AnalysedGroup]:
    rows, alike = list(rows), defaultdict(list)
    for row in rows:
        alike[tuple(row[name] and round(row[name]) for name in counts)].append(row)
    if len(alike) > _MOST_SAMPLES:
        return [AnalysedGroup(rows, "the exposure", is_range=True)]
    return [
        AnalysedGroup(same, run.named_exposures([row["exposure"] for row in same], _MOST_NAMED), is_range=False)
        for same in alike.values()
    ]


def exposure_groups(run: Run, *counts: str) -> list[AnalysedGroup]:
    """By the size of their samples, and by these other `counts` of `nuisance`."""
    return _grouped(run, run.exposures.values(), ("n", *counts))


def pair_groups(run: Run, outcome: str) -> list[AnalysedGroup]:
    rows = run.tables["samples"].filter(pl.col("outcome") == outcome).to_dicts()
    return _grouped(run, rows, ("n", "cases", "person_years"))


def analysed_sizes(run: Run) -> list[int | None]:
    """The distinct sizes of the pairs' samples or, without outcomes, of the exposures'."""
    if run.best.is_empty():
        return list({row["n"] for row in run.exposures.values()})
    return run.tables["samples"]["n"].unique().to_list()


def is_whole_cohort(run: Run) -> bool:
    return analysed_sizes(run) == [run.manifest["subjects"]]


def some_lack_an_exposure(run: Run) -> bool:
    return any(row["n"] != run.manifest["subjects"] for row in run.exposures.values())


def _largest_sample(run: Run) -> int:
    return max(row["n"] or 0 for row in run.exposures.values())


def cohort_is_rounded(run: Run) -> bool:
    """Whether the cohort's size, beside the largest sample's, would show that a few people lack every exposure."""
    return run.threshold.is_small((run.manifest["subjects"] or 0) - _largest_sample(run))


def subject_steps(run: Run) -> list[FlowStep]:
    """From the source data to the cohort."""
    steps: list[FlowStep] = run.manifest["flow"]["subjects"]
    return with_totals(steps, [_largest_sample(run), None], run.threshold) if cohort_is_rounded(run) else steps


def total(run: Run, step: FlowStep) -> str:
    if step["left"] is None:
        return "some" if step["rounded"] else run.count(None)
    return f"about {step['left']:,}" if step["rounded"] else f"{step['left']:,}"


def varies_with(run: Run) -> str:
    """What the size of the sample depends on, to end a sentence with; empty if it is always the same."""
    if len(analysed_sizes(run)) == 1:
        return ""
    if run.best.is_empty():
        return ", depending on the exposure"
    sizes = pl.col("n").n_unique()
    others = {"exposure": "outcome", "outcome": "exposure"}
    varying = [
        name for name, other in others.items() if run.tables["samples"].select((sizes.over(other) > 1).any()).item()
    ]
    return f", depending on the {' and the '.join(varying)}"


def pair_sentence(run: Run, group: AnalysedGroup, which: str = "") -> str:
    """`which` follows "participants"."""
    among, cases = f"{people(run, group.sizes)} participants{which}", group.span("cases")
    if cases is None:
        return f"The analysis had {among}."
    mean = group.per_person("person_years")
    period = f" during {group.span('person_years')} person-years (mean {mean} years)" if mean else ""
    return f"Among {among}, {cases} had this outcome{period}."
