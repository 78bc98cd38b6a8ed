"""Absolute risks in words: their cells and notes in Table 2, their methods, and why any are lacking."""

from collections.abc import Iterator, Sequence

import polars as pl

from simfex.schemas.results import POOLED
from simfex.tasks.report.findings import Note
from simfex.tasks.report.run import PAIR, Pair, Run
from simfex.tasks.report.words import capital, explained, listed, plural, quoted
from simfex.tasks.results.headline import METHOD_NAMES, Row
from simfex.tasks.screen.entries import FIT_BY_METHOD
from simfex_kernel.methods import METHODS
from simfex_kernel.status import OK

PEOPLE = 1000
PER_PEOPLE = f"per {PEOPLE:,}"
_MOST_DESCRIBED = 12
_COLUMNS = {
    "risk": ("risk", "ci_low", "ci_high"),
    "difference": ("difference", "difference_ci_low", "difference_ci_high"),
}


def as_estimate(row: Row, statistic: str) -> Row:
    """A row's `risk` or `difference` per `PEOPLE`, under the names of a contrast's numbers."""
    values = (None if row[column] is None else PEOPLE * row[column] for column in _COLUMNS[statistic])
    return dict(zip(("estimate", "ci_low", "ci_high"), values, strict=True)) | {"status": row["status"]}


def _horizons(years: Sequence[float]) -> str:
    return listed(f"{horizon:g}" for horizon in years) + (" year" if list(years) == [1] else " years")


def _competing_event(run: Run, name: str) -> str | None:
    """None if it is unknown."""
    if name not in run.manifest["with_competing_events"]:
        return None
    outcome = run.study["outcomes"][name]
    return f"the event {quoted(outcome['competing'])}" if "competing" in outcome else "death"


def table_notes(run: Run, pair: Pair, rows: Sequence[Row]) -> Iterator[str]:
    if not rows:
        return
    yield f"A risk is the expected number of cases {PER_PEOPLE} of these participants if all were in that category."
    if (events := rows[0]["competing_events"]) == 0:
        yield "There were no competing events."
    elif _competing_event(run, pair[1]):
        kind = "competing event" if "competing" in run.study["outcomes"][pair[1]] else "competing death"
        yield f"It allows for {f'{kind}s' if events is None else plural(events, kind)}."


def methods(run: Run) -> Iterator[str]:
    outcomes = {name: outcome for name, outcome in run.study["outcomes"].items() if "risk_years" in outcome}
    if not outcomes:
        return
    for name, outcome in list(outcomes.items())[:_MOST_DESCRIBED]:
        text = f"The absolute risk of {run.labels.outcome(name)} was estimated over {_horizons(outcome['risk_years'])}"
        counts = run.tables["risks"].filter(outcome=name, stratum=POOLED)["competing_events"]
        if (competing := _competing_event(run, name)) is None:
            yield f"{text}. No competing event was recorded, so it is the risk in the absence of competing events."
        elif counts.eq_missing(0).all():
            yield f"{text}; no participant had a competing event."
        else:
            yield f"{text}, with {competing} in those without the outcome as a competing event."
    if len(outcomes) > _MOST_DESCRIBED:
        yield f"The horizons of {plural(len(outcomes) - _MOST_DESCRIBED, 'further outcome')} are in the study file."
    yield (
        "The outcome and any competing event each had a cause-specific Cox model, with the same participants and terms"
        " (Benichou and Gail, 1990). From those we worked out each participant's cumulative incidence, from their entry"
        " into follow-up, had they been in each category of intake. A category's risk is the"
        f" {'weighted ' if 'survey' in run.study else ''}mean over all the participants of that analysis, so that"
        " categories differ in intake alone."
    )
    if corrected := [METHOD_NAMES[name] for name in run.modelling if METHODS[name].gives_risks]:
        yield (
            f"The {listed(corrected)} risks are for categories of usual intake, and their standard errors carry the"
            " uncertainty of the intake model."
        )
    yield "Intervals were formed on the logit scale for a risk, and on the plain scale for a difference."


def lacking_risks(run: Run) -> Iterator[Note]:
    """Risks that lack numbers for the same reason as their contrasts are explained with those."""
    lacking = run.tables["risks"].filter(pl.col("status") != OK)
    lacking = lacking.join(run.tables["contrasts"], [*FIT_BY_METHOD, "status"], "anti", maintain_order="left")
    for (status,), rows in lacking.group_by("status", maintain_order=True):
        pairs = rows.select(PAIR).unique(maintain_order=True)
        which = listed(METHOD_NAMES[name] for name in rows["method"].unique(maintain_order=True))
        title = f"{plural(len(pairs), 'pair')} {'lacks' if len(pairs) == 1 else 'lack'} {which} risks"
        title += f" at {_horizons(rows['years'].unique().sort().to_list())}"
        title += "" if POOLED in rows["stratum"] else ", in a subgroup only"
        reason = explained(str(status))
        if status == "suppressed":
            reason = "They would reveal a small number of cases or of competing events."
        first = run.labels.pair(*pairs.row(0))
        yield Note(f"{capital(title)}.", f"The status is {status}. {reason} First affected: {first}.")
