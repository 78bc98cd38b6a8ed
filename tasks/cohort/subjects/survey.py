"""A survey's weights, strata and sampling units. Those are numbered in the order of their names, not of the rows."""

from dataclasses import dataclass

import polars as pl

from simfex.schemas.errors import StudyError
from simfex.schemas.inputs import SubjectRows
from simfex.schemas.subjects import Survey
from simfex.tasks.cohort.subjects.columns import SubjectColumns


@dataclass(frozen=True, repr=False)
class CheckedSurvey:
    """The survey columns that `Cohort` describes. The weight is null for those who must be left out."""

    columns: pl.DataFrame
    units_per_stratum: list[int]


def want_design(survey: Survey, columns: SubjectColumns) -> None:
    columns.add("survey:weight", survey.weight, "survey.weight")
    columns.add("survey:stratum", survey.strata, "survey.strata")
    columns.add("survey:psu", survey.psu, "survey.psu")


def read_design(columns: SubjectColumns, sampled: pl.Series) -> CheckedSurvey:
    """Of everyone `sampled`, since a unit that the study's filters empty still counts towards the variance."""
    weight = columns.numbers("survey:weight", sampled, SubjectRows.amount)
    weighted = (weight > 0).fill_null(False)
    # Unless the study says otherwise, there is one stratum and each subject is a unit.
    names = {"survey:stratum": pl.zeros(len(weight), eager=True), "survey:psu": sampled.arg_true()}
    for column in filter(columns.__contains__, names):
        names[column] = columns.levels(column, sampled)
        columns.violations.add(
            columns.place(column, sampled),
            names[column],
            weighted & names[column].is_null(),
            "must be given for everyone with a survey weight",
            "Fill them in, or blank the weight",
        )
    columns.violations.settle()  # a broken column would otherwise be reported as a design without units

    numbers = _numbered(names["survey:stratum"], names["survey:psu"])
    units = numbers.drop_nulls().group_by("stratum").agg(pl.col("psu").n_unique()).sort("stratum")["psu"]
    if units.sum() <= len(units):
        raise StudyError(
            "survey: no stratum has two sampling units, so the design has no degrees of freedom and no variance can be"
            " estimated. Check that `strata` and `psu` name the right columns, and are not swapped."
        )
    usable = weighted & numbers["stratum"].is_not_null()
    design = {"survey:weight": weight.set(~usable, None), "survey:stratum": numbers["stratum"]}
    if "survey:psu" in columns:
        design["survey:psu"] = numbers["psu"]
    return CheckedSurvey(pl.DataFrame(design), units.to_list())


def _numbered(strata: pl.Series, psus: pl.Series) -> pl.DataFrame:
    """Units are nested: the same name in two strata is two units. A subject who lacks either name is in no unit."""
    placed = strata.is_not_null() & psus.is_not_null()
    names = pl.DataFrame({"stratum": strata, "psu": psus}).select(pl.when(placed).then(pl.all()).name.keep())
    return names.select(
        stratum=pl.col("stratum").rank("dense").cast(pl.Int64) - 1,
        psu=pl.col("psu").rank("dense").over("stratum").cast(pl.Int64) - 1,
    )
