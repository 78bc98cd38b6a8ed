"""The sandwich against finite differences in the subjects' weights."""

import numpy as np
import pytest
from nudges import (
    DATA,
    Case,
    by_subject,
    exact_statistics,
    exposure_for,
    hold_the_projections_subjects,
    slopes,
    subjects_of,
    without_the_offset,
)
from numpy.testing import assert_allclose
from synthetic import MODELS

from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.outcomes.model import Baseline

METHODS = ("naive", "simfex", "calibrated", "direct_inversion")


@pytest.mark.parametrize("design", ["plain", "shift", "fixed", "external", "external shift", "weighted shift"])
def test_each_subjects_influence_on_the_error_model(design):
    errors = exposure_for(design).errors

    def parameters(draw):
        refit = ErrorModel(errors.sample.resampled(draw)).parameters()
        return np.column_stack([refit.mu, refit.var_x, refit.var_u, refit.lam])

    numerical = slopes(parameters, errors.sample, np.eye(subjects_of(errors.sample)))
    assert_allclose(
        np.hstack([errors.influence.values.subjects, errors.influence.values.external]).T, numerical, atol=1e-8
    )


CASES = [(model, "plain", {}) for model in MODELS] + [
    ("identity", "shift", {"missing": 0.2}),
    ("logit", "fixed", {"missing": 0.2, "curve": "linear"}),
    ("cox", "plain", {"missing": 0.2, "entry": True}),
    ("identity", "plain", {"missing": 0.6, "extrapolant": "linear"}),
    ("logit", "external", {}),
    ("logit", "stratum shift", {}),
    ("identity", "external stratum", {}),
]


# Every link with adjusters, and each feature of a design with and without the others.
ADJUSTED = {"methods": ("naive", "recall_mean", "calibrated"), "per": 10}
CASES += [(model, "plain", ADJUSTED | {"adjusters": 1}) for model in MODELS]
CASES += [(model, "weighted stratum shift", ADJUSTED | {"adjusters": 2, "missing": 0.1}) for model in MODELS]
CASES += [(model, "weighted", {"reference": 1}) for model in MODELS]
CASES += [
    ("identity", "plain", ADJUSTED | {"usual_intake": "mean", "cutpoints": "usual"}),
    ("logit", "shift", ADJUSTED | {"adjusters": 1, "usual_intake": "mean", "reference": 2}),
    ("probit", "external", ADJUSTED | {"adjusters": 2, "curve": "linear"}),
    ("log", "external fixed weighted", ADJUSTED | {"adjusters": 1, "missing": 0.6}),
    ("identity", "external stratum shift weighted", ADJUSTED | {"adjusters": 1, "usual_intake": "mean"}),
    ("logit", "external stratum weighted", {}),
    ("cox", "plain", {"baseline": Baseline(("group",), "efron"), "entry": True}),
    ("cox", "weighted", {"baseline": Baseline((), "efron")}),
    ("cox", "stratum", ADJUSTED | {"adjusters": 1, "baseline": Baseline(("group",)), "entry": True}),
    ("cox", "weighted shift", ADJUSTED | {"adjusters": 2, "baseline": Baseline(("group",), "efron"), "entry": True}),
]


@pytest.mark.parametrize(("model", "design", "options"), CASES)
def test_the_sandwich_is_the_sum_of_squared_influences(model, design, options, monkeypatch):
    """Random directions in the weights would reveal an error in any one subject's influence."""
    hold_the_projections_subjects(monkeypatch)
    without_the_offset(monkeypatch)
    settings = {"methods": METHODS} | options
    of_outcome = {key: settings.pop(key) for key in ("missing", "entry", "baseline") if key in settings}
    exposure = exposure_for(design, **settings)
    case = Case.of(exposure, model, **of_outcome)
    directions = np.random.default_rng(0).standard_normal((4, subjects_of(exposure.sample)))
    results, numerical = case.results(), case.slopes(directions)
    for method, estimator in case.estimators().items():
        influence, scale = by_subject(estimator.influence(), exposure.sample), results[method].covariance.se[0] + 1e-6
        errors = np.abs(directions @ influence.T - numerical[method]) / scale
        assert (errors < np.where(exact_statistics(method, model, results[method]), 2e-6, 0.35)).all()
        assert_allclose(results[method].covariance.matrix[0], influence @ influence.T, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(("model", "tolerance"), [("identity", 0.01), ("logit", 0.1), ("cox", 0.02)])
def test_the_sandwichs_short_cuts_hardly_matter(model, tolerance):
    case = Case.of(exposure_for("plain", methods=("calibrated",)), model)
    numerical = case.slopes(np.eye(DATA.n))["calibrated"]
    assert_allclose(case.results()["calibrated"].covariance.se[0], np.linalg.norm(numerical, axis=0), rtol=tolerance)
