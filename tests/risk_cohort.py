"""A synthetic cohort with an outcome and a competing death, and its risks by a slow and obvious calculation."""

import numpy as np
import polars as pl
from statsmodels.duration.hazard_regression import PHReg
from synthetic import frames, study

CUTPOINTS = [48, 75]
STROKE = {"time": "months", "unit": "months", "event": "stroke", "competing": "ended", "risk_years": [2, 5]}


def cohort(n=900, seed=0):
    """`ended` holds for the strokes too."""
    recalls, people = frames(n, seed)
    rng = np.random.default_rng([seed, 5])
    fat, age = people["usual"].to_numpy() - 8, people["age"].to_numpy() - 55
    stroke = 200 * rng.standard_exponential(n) * np.exp(-0.4 * fat - 0.02 * age)
    death = 150 * rng.standard_exponential(n) * np.exp(0.2 * fat - 0.05 * age)
    end = rng.uniform(50, 110, n)
    months = np.minimum.reduce([stroke, death, end])
    return recalls, people.with_columns(
        months=months,
        stroke=(stroke == months).astype(int),
        ended=(months < end).astype(int),
        entered=12 * (age + 55 + rng.random(n)),
    )


RECALLS, PEOPLE = cohort()


def risk_study(people=PEOPLE, recalls=RECALLS, stroke=None, analysis=None, **changes):
    given = {
        "exposures": {"fat": {"cutpoints": CUTPOINTS, "unit": "g"}},
        "outcomes": {"stroke": STROKE | (stroke or {})},
        "analysis": {"methods": ["recall_mean", "calibrated"]} | (analysis or {}),
    }
    return study(recalls, people, **given | changes)


def slow_risks(people, covariates, months, by_age=False, competes=True):
    """Each category of mean recall's risk after so many months."""
    rows = people.join(RECALLS.group_by("id").agg(pl.col("fat").mean()), on="id")
    category = np.searchsorted(CUTPOINTS, rows["fat"].to_numpy(), side="right")
    entry = rows["entered"].to_numpy() * by_age
    time, stroke = entry + rows["months"].to_numpy(), rows["stroke"].to_numpy()
    causes = [stroke, rows["ended"].to_numpy() - stroke][: 1 + competes]

    def terms(category):
        return np.column_stack([category == 1, category == 2, rows.select(covariates).to_numpy()]).astype(float)

    times = np.sort(time[sum(causes) == 1])
    at_risk = (entry < times[:, None]) & (times[:, None] <= time)
    within = (entry < times[:, None]) & (times[:, None] <= entry + months)
    betas = [PHReg(time, terms(category), events, entry=entry).fit().params for events in causes]
    baselines = [
        ((time == times[:, None]) @ events) / (at_risk @ np.exp(terms(category) @ beta))
        for events, beta in zip(causes, betas, strict=True)
    ]
    risks = []
    for placed in range(3):
        everyone = terms(np.full(len(rows), placed))
        steps = [within * np.outer(base, np.exp(everyone @ beta)) for base, beta in zip(baselines, betas, strict=True)]
        surviving = np.exp(-(sum(steps).cumsum(axis=0) - sum(steps)))
        # No times are tied, so each step has one cause, and the survivors' chance of it is 1 − exp(−hazard).
        risks.append((surviving * -np.expm1(-steps[0])).sum(axis=0).mean())
    return np.array(risks)
