"""The quick way for large samples with many covariates, against plain Newton steps in double precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from synthetic import arrays, with_adjusters

from simfex_kernel.arithmetic import blocks, quasi_newton
from simfex_kernel.covariates import Covariates
from simfex_kernel.intake.error_model import ErrorModel
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.settings import Settings, Specification
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.model import Baseline

DATA = with_adjusters(arrays(blocks.LARGE_SAMPLE))
CENTRE = np.random.default_rng(0).integers(22, size=DATA.n)
EFFECTS = [0, 0.03, 0.1, 0.3, 1.0]


def estimates(model, baseline):
    covariates = Covariates.build({"age": DATA.age, "group": DATA.group, "centre": CENTRE}, DATA.n)
    outcomes = [DATA.outcome(model, i, 0.1 * (i % 2), effect, entry=True) for i, effect in enumerate(EFFECTS)]
    settings = Settings(("recall_mean", "calibrated"))
    exposure = ModelledExposure(ErrorModel(DATA.sample()), covariates, Specification(per=10), settings)
    return ExposureAnalysis(exposure).estimate(OutcomeBatch.build(model, covariates, outcomes, None, baseline))


@pytest.mark.parametrize(
    ("model", "baseline"), [("logit", None), ("cox", None), ("cox", Baseline(("group",), "efron"))]
)
def test_reusing_the_covariates_information_moves_nothing_that_matters(model, baseline, monkeypatch):
    finish, reused = quasi_newton._finish_reusing, set()

    def recording(*arguments):
        solved = finish(*arguments)
        reused.update(solved.tolist())
        return solved

    monkeypatch.setattr(quasi_newton, "_finish_reusing", recording)
    monkeypatch.setattr(blocks, "COMPILED_SAMPLE", blocks.LARGE_SAMPLE if baseline else 10**9)
    quick = estimates(model, baseline)
    assert 0 in reused
    assert len(EFFECTS) - 1 not in reused  # so strong an effect needs the exact information

    monkeypatch.setattr(blocks, "LARGE_SAMPLE", 10**9)
    monkeypatch.setattr(blocks, "COMPILED_SAMPLE", 10**9)
    for method, careful in estimates(model, baseline).items():
        for statistic in ("contrasts", "increment"):
            assert (careful.status_of(statistic) == "ok").all()
            assert_allclose(quick[method].estimate(statistic), careful.estimate(statistic), rtol=0, atol=1e-6)
            assert_allclose(quick[method].se(statistic), careful.se(statistic), rtol=1e-4)
