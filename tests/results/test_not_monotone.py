"""The flag of a dose-response curve that both rises and falls."""

import numpy as np
import polars as pl
from synthetic import frames, run, study


def test_only_a_curve_that_clearly_turns_is_flagged_as_not_monotone(tmp_path):
    recalls, people = frames(8000)
    t, noise = people["usual"].to_numpy() - 8, np.random.default_rng(1).standard_normal(len(people))
    shapes = {"u": t**2, "hump": -((t - 0.3) ** 2), "line": t, "threshold": 2 * np.maximum(t, 0), "flat": 0 * t}
    shapes["saturating"] = -np.exp(-t / 2)
    people = people.with_columns(**{name: 0.5 * shape + noise for name, shape in shapes.items()})
    given = study(recalls, people, exposures=["fat"], outcomes=list(shapes), analysis={"methods": ["calibrated"]})
    flagged = run(given, tmp_path).filter(pl.col("flags").str.contains("not_monotone"))
    assert set(flagged["outcome"]) == {"u", "hump"}
