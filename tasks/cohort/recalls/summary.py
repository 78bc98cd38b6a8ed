"""What expressions may know of a subject's recalls: how many are used, and the dates of the first and the last."""

import numpy as np
import polars as pl

from simfex.schemas.recalls import RangeBySex, Recalls
from simfex.tasks.cohort.records.diagnoses import days, places_in
from simfex_kernel.arrays import Array

RECALL_DATES = ("first_recall_date", "last_recall_date")
SUMMARIES = (*RECALL_DATES, "recall_count")


def within_energy_limits(settings: Recalls, recalls: pl.DataFrame) -> pl.Series:
    """`recalls` has `energy`, and `sex` if the limits depend on it. Where either is unknown, the answer is no."""
    limits, energy = settings.energy_kcal, recalls["energy"]
    if limits is None:
        return pl.repeat(True, len(recalls), eager=True)
    if not isinstance(limits, RangeBySex):
        return energy.is_between(*limits).fill_null(False)
    female = (recalls["sex"] == "female") & energy.is_between(*limits.female)
    male = (recalls["sex"] == "male") & energy.is_between(*limits.male)
    return (female | male).fill_null(False)


def summarise_recalls(
    settings: Recalls, recalls: pl.DataFrame, everyone: pl.Series, sexes: pl.Series | None
) -> dict[str, pl.Series]:
    """One value for each id in `everyone`, from their recalls that pass every filter."""
    if "completed" in recalls.columns:
        recalls = recalls.filter("completed")
    date = pl.col("date") if "date" in recalls.columns else pl.lit(None, pl.Date)
    used = recalls.select(places_in(recalls["id"], everyone), "occasion", "energy", date=date).drop_nulls("person")
    if sexes is not None:
        used = used.with_columns(sex=sexes[used["person"]])
    used = used.filter(within_energy_limits(settings, used))
    person, occasion, day = used["person"].to_numpy(), used["occasion"].to_numpy(), days(used["date"])

    def extreme(pick: np.ufunc, values: Array) -> Array:
        found = np.full(len(everyone), np.nan)
        pick.at(found, person, values)
        return found

    summaries = {"recall_count": pl.Series(np.bincount(person, minlength=len(everyone)))}
    for name, pick in (("first_recall_date", np.fmin), ("last_recall_date", np.fmax)):
        extreme_day = extreme(pick, day)
        # If the last recall has no date, an earlier one's would start follow-up too soon.
        is_outermost = occasion == extreme(pick, occasion)[person]
        extreme_day[person[is_outermost & np.isnan(day)]] = np.nan
        summaries[name] = pl.Series(extreme_day, nan_to_null=True).cast(pl.Int32).cast(pl.Date)
    return summaries
