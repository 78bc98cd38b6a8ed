"""Why an exposure, a pair or a row has no estimate."""

import numpy as np

from simfex_kernel.arrays import Array

OK = "ok"

REASONS = {
    "too_few_subjects": "the sample is too small to fit",
    "no_variation": "everyone's first recall has the same value",
    "too_many_zeros": "over 5% of recalls are zero, so intake is episodic and the error model does not hold",
    "tied_cutpoints": "so many first recalls are equal that two cutpoints coincide",
    "no_replicates": "nobody has a second recall, so the error cannot be estimated",
    "too_few_replicates": "fewer than 10 subjects have a second recall",
    "no_usual_variation": "recalls vary as much within people as between them, so var_x is not positive",
    "no_residual_variation": "the covariates explain all the variation in usual intake",
    "empty_category": "a category has no subjects",
    "empty_true_category": "the fitted model puts almost nobody's usual intake in one of the categories",
    "inadmissible_covariance": "the estimated correlation of the two usual intakes, or of their errors, is not below 1",
    "constant_outcome": "the outcome does not vary in the sample, or has no events",
    "collinear_covariates": "a covariate is determined by the others or by the exposure",
    "separation": "a category or covariate predicts the outcome perfectly; merge any rare levels without cases",
    "not_converged": "the outcome model did not converge; look for outlying covariate values",
    "inadmissible_grid": "too few powers of the misclassification matrix are admissible for the extrapolant",
    "no_exponential_fit": "no exponential curve fits the extrapolation path",
    "singular_operator": "the misclassification cannot be inverted",
    "outside_link_domain": "a corrected mean is impossible for the link, such as a risk below zero",
    "negative_variance": "the extrapolated jackknife variance is not positive",
    "resamples_failed": "over half of the resamples or simulated refits failed",
    "stratum_refused": "a stratum has no estimate, so the strata cannot be combined",
    "suppressed": "the estimate would reveal a count under 5",
}


class RefusalError(ValueError):
    """The data do not support the model; `status` is a key of `REASONS`."""

    def __init__(self, status: str) -> None:
        super().__init__(f"{status}: {REASONS[status]}")
        self.status = status


def all_ok(shape: int | tuple[int, ...]) -> Array:
    return np.full(shape, OK, dtype=object)


def refuse(status: Array, where: Array | bool, reason: Array | str) -> Array:
    """Give `reason` to the entries in `where`, unless they are refused already: the first cause is kept."""
    return np.where((status == OK) & where, np.asarray(reason, dtype=object), status)
