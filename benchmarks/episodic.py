"""One food with energy against uncorrected statsmodels logistic fits: `python benchmarks/episodic.py`.

The cohort is synthetic, with 200,000 subjects, 78% zeros and 50 covariate columns. Both sides start from arrays and
get one thread, and their processor time is compared. Ours is all that a screen computes for the food and one outcome.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from measure import print_machine, report
from threadpoolctl import threadpool_limits

from simfex.tasks.simulation.design import Association
from simfex.tasks.simulation.episodic import Episodic
from simfex_kernel.arrays import Array
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.intake.recalls import RecallValues
from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Response

SUBJECTS, COLUMNS, ALLOWED_FITS = 200_000, 50, 4


def food_seconds(recalls: RecallValues, values: dict[str, Array], outcome: Response) -> float:
    """As in a screen, one step fits the model and its distribution, and another the pair, from the stored fit."""
    start = time.process_time()
    covariates = Covariates.build(values, SUBJECTS)
    exposure = ModelledExposure(
        ErrorModel(Sample(recalls)), covariates, Specification(per=10), Settings(("calibrated",))
    )
    distribution = ExposureAnalysis(exposure).distribution()
    exposure = replace(exposure, start=exposure.intake.stored)
    found = ExposureAnalysis(exposure).estimate(OutcomeBatch.build("logit", covariates, [outcome]))["calibrated"]
    if not (np.isfinite(found.se()).all() and np.isfinite(distribution.se("mean")).all()):
        raise SystemExit(f"The benchmark's food was refused: {found.status[0, 0]}")
    return time.process_time() - start


def baseline_seconds(recalls: RecallValues, values: dict[str, Array], outcome: Response) -> float:
    """One fit on the mean recall and mean energy. Building its design is not timed."""
    design = np.column_stack([np.ones(SUBJECTS), *recalls.means(recalls.values), *values.values()])
    start = time.process_time()
    _ = sm.GLM(outcome.values, design, sm.families.Binomial()).fit().bse
    return time.process_time() - start


def main() -> bool:
    rng, association = np.random.default_rng(0), Association("logit", "linear")
    scenario = Episodic(SUBJECTS, zeros=0.78, violation="none", categories=5, outcomes=(association,))
    people = scenario.people(SUBJECTS, rng)
    values = dict(people.covariates)
    for i in range(COLUMNS - len(values)):  # each is a little related to the chance of intake; half are indicators
        column = rng.standard_normal(SUBJECTS) + rng.normal(0, 0.03) * people.logit
        values[f"z{i}"] = (column > 1).astype(int) if i % 2 else column
    cohort = scenario.recalls(people, rng), values, scenario.outcome(association, people, rng)

    with threadpool_limits(limits=1):
        timings = [(food_seconds(*cohort), baseline_seconds(*cohort)) for _ in range(3)]
    ours, baseline = np.median(timings, axis=0)
    figures = f"{ours:.1f} s; baseline {baseline:.1f} s a fit; {ours / baseline:.1f} fits"
    return report("episodic", figures, f"{ALLOWED_FITS} fits", ours <= ALLOWED_FITS * baseline)


if __name__ == "__main__":
    print_machine()
    sys.exit(not main())
