"""One method's absolute risks for one pair, with their variance."""

from collections.abc import Sequence

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.influence import Draw, Estimator
from simfex_kernel.methods.method import Method
from simfex_kernel.methods.risks import CategoryRisks, StandardisedRisks, supports
from simfex_kernel.outcomes.baseline_hazard import Timeline
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.status import OK, RefusalError, all_ok, refuse
from simfex_kernel.variance.variance import Variance


def estimate_risks(
    method: Method, variance: Variance, causes: OutcomeBatch, horizons: Sequence[float], df: float
) -> CategoryRisks:
    sample, comparison = method.exposure.sample, method.comparison
    hazards = method.category_hazards(causes, None)
    status = refuse(all_ok(len(horizons)), hazards.status[0] != OK, hazards.status[0])
    status = refuse(status, (hazards.status[1:] != OK).any(), "competing_fit_failed")
    status = refuse(status, df == 0, "one_sampling_unit")
    if (status != OK).all():
        return CategoryRisks.refused(status, comparison.size, df)

    present = causes.samples.present[0]
    weights = present * (1.0 if sample.weights is None else sample.weights)
    timeline = Timeline.of(causes.given[0], causes.model.baseline_strata, max(horizons))
    status = refuse(status, ~np.array([supports(timeline, weights, years) for years in horizons]), "horizon_too_long")
    if (status != OK).all():
        return CategoryRisks.refused(status, comparison.size, df)

    def refit_one(draw: Draw) -> Array:
        failed = np.full(len(horizons) * comparison.size, np.nan)
        try:
            again = method.category_hazards(causes, draw)
        except RefusalError:
            return failed
        if (again.status != OK).any():
            return failed
        return StandardisedRisks(again, timeline, weights * sample.analysed(draw.main), horizons).curves[:, -1].ravel()

    risks = StandardisedRisks(hazards, timeline, weights, horizons)
    estimator = Estimator(risks.influence, lambda draw: np.array([[refit_one(one) for one in draw]]))
    covariance = variance.covariances({"risks": estimator})["risks"]
    if covariance.failed is not None:
        status = refuse(status, 2 * covariance.failed.max() >= covariance.refits, "resamples_failed")
    return CategoryRisks.of(status, risks.curves, covariance, comparison.reference, df)
