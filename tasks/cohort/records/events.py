"""Outcomes from records: each subject's first matching record, set against their follow-up.

A first record on or before the start is prevalent, and the subject is left out of that outcome alone. After the start
and up to the end, inclusive, it is an event. Otherwise the subject is censored at the end. The work for one outcome
grows with its records, not with the cohort.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from simfex.schemas.cohort import OutcomeCounts
from simfex.schemas.subjects import DAYS_PER_YEAR, Outcome
from simfex.tasks.cohort.records.follow_up import DatedRecords, HealthRecords, Periods
from simfex_kernel.arrays import Array


@dataclass(frozen=True, repr=False)
class Events:
    """One outcome's rows of the table of events that `Cohort` describes, with NaN for null."""

    subject: Array
    time: Array
    counts: OutcomeCounts


def end_column(outcome: str | None) -> str:
    """The column of `subjects` that holds the end of one outcome's follow-up; with None, that of the rest."""
    return "follow_up:time" if outcome is None else f"follow_up:time:{outcome}"


def competing_column(outcome: str) -> str:
    return f"competing:{outcome}"


def on_time_scale(name: str, days: Array, periods: Periods) -> pl.Series:
    """A column of `subjects`: each one's day, counted from their origin; null for those who have no follow-up."""
    return pl.Series(name, np.where(periods.end > periods.start, days - periods.origin, np.nan), nan_to_null=True)


class FollowedCohort:
    """The subjects, followed until the first of the records in `ending` ends.

    `person` gives each their place in `records`. Those who are not `eligible` are not followed at all.
    """

    def __init__(
        self,
        records: HealthRecords,
        person: Array,
        lag_years: float,
        ending: frozenset[str],
        eligible: Array | None = None,
    ) -> None:
        self.records, self.lag_days = records, lag_years * DAYS_PER_YEAR
        self.periods = records.periods_until(ending).take(person)
        self.ineligible = 0
        if eligible is not None:
            self.periods = self.periods.until(np.where(eligible, np.inf, np.nan))
            self.ineligible = int(np.count_nonzero(~eligible))
        self.followed = self.periods.end > self.periods.start
        # Nothing is counted for a subject whose follow-up is unknown, so they are not looked up.
        known = np.flatnonzero(~np.isnan(self.periods.start))
        self._subject_of = np.full(len(records.periods.start), -1, dtype=np.int32)
        self._subject_of[person[known]] = known

    def ends(self, outcome: str | None) -> pl.Series:
        return on_time_scale(end_column(outcome), self.periods.end, self.periods)

    @cached_property
    def without_records(self) -> OutcomeCounts:
        """The counts of an outcome that nobody has."""
        periods, followed = self.periods, self.followed
        return OutcomeCounts(
            outcome="",
            n=followed.sum(),
            cases=0,
            person_years=(periods.end - periods.start)[followed].sum() / DAYS_PER_YEAR,
            ineligible=self.ineligible,
            missing=np.isnan(periods.start).sum() - self.ineligible,
            no_follow_up=(periods.end <= periods.start).sum(),
            lost_to_follow_up=(periods.lost & followed).sum(),
        )

    def events(self, name: str, outcome: Outcome) -> Events:
        subject, first_day, any_undated = self._first_records(self.records.matching(name, outcome))
        periods = self.periods.take(subject)
        followed = periods.end > periods.start
        prevalent = first_day <= periods.start
        undated = followed & any_undated & ~prevalent
        left_out = undated | (followed & prevalent)
        event = followed & ~left_out & (first_day <= periods.end)
        listed = event | left_out

        days_not_at_risk = (periods.end - periods.start)[left_out].sum() + (periods.end - first_day)[event].sum()
        everyone = self.without_records
        counts = OutcomeCounts(
            outcome=name,
            n=everyone.n - left_out.sum(),
            cases=event.sum(),
            person_years=max((everyone.person_years or 0) - days_not_at_risk / DAYS_PER_YEAR, 0),
            ineligible=everyone.ineligible,
            missing=everyone.missing,
            prevalent=prevalent.sum(),
            no_follow_up=everyone.no_follow_up - (prevalent & ~followed).sum(),
            undated=undated.sum(),
            in_lag=(prevalent & (first_day > periods.start - self.lag_days)).sum(),
            lost_to_follow_up=everyone.lost_to_follow_up - (listed & periods.lost).sum(),
        )
        time = np.where(event, first_day - periods.origin, np.nan)
        return Events(subject[listed], time[listed], counts)

    def _first_records(self, records: DatedRecords) -> tuple[Array, Array, Array]:
        """The subjects with a record, in order; the day of their earliest; and whether any of theirs has no date."""
        subject = self._subject_of.take(records.person)
        order = np.argsort(subject)[np.count_nonzero(subject < 0) :]  # those outside the cohort sort first
        subject, day = subject.take(order), records.day.take(order).astype(float)
        firsts = np.flatnonzero(np.diff(subject, prepend=-1))
        return subject[firsts], np.fmin.reduceat(day, firsts), np.logical_or.reduceat(np.isnan(day), firsts)


def event_table(events: dict[int, Events]) -> pl.DataFrame:
    """`events` is keyed by each outcome's place in the cohort, in order."""
    found = list(events.values())
    sizes = np.array([len(outcome.subject) for outcome in found], dtype=np.intp)
    columns = {
        "outcome": np.repeat(np.array(list(events), dtype=np.uint32), sizes),
        "subject": np.concatenate([np.empty(0, np.uint32), *(outcome.subject.astype(np.uint32) for outcome in found)]),
        "time": np.concatenate([np.empty(0), *(outcome.time for outcome in found)]),
    }
    return pl.DataFrame(columns, nan_to_null=True)
