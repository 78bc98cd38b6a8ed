"""Each faster version against its plain formula, on the very arguments that analyses give it."""

from dataclasses import dataclass, is_dataclass, replace
from inspect import unwrap

import numpy as np
import pytest
from foods import food
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import analyse, arrays, exposure_of, with_adjusters

from simfex_kernel.arithmetic import blocks
from simfex_kernel.arithmetic.choices import FASTER
from simfex_kernel.design import Basis
from simfex_kernel.influence import Scores
from simfex_kernel.intake.diagnostics import differences
from simfex_kernel.intake.regression_checks import OutcomeRegression
from simfex_kernel.methods.analysis import ExposureAnalysis
from simfex_kernel.outcomes import REGRESSIONS
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.outcomes.cox import Cox
from simfex_kernel.outcomes.glm import Glm
from simfex_kernel.outcomes.least_squares import LeastSquares
from simfex_kernel.outcomes.model import Baseline
from simfex_kernel.outcomes.solver import Solution
from simfex_kernel.replaceable import REPLACEMENTS

DATA = arrays(2100)  # two whole blocks and a part
NEVER = 10**9
# The sizes from which single precision and compiled loops are used, and the share of a result that may differ.
SPEEDS = {"blocks": (NEVER, NEVER, 1e-9), "single precision": (1, NEVER, 2e-4), "compiled": (1, 1, 2e-4)}
# A total score is zero at the solution, so it is judged against its standard deviation.
TOTAL_SCORES = (LeastSquares.normal_equations, Glm.score, Glm.derivatives, Cox.exposure_derivatives)


def use(speed, monkeypatch):
    large, compiled, tolerance = SPEEDS[speed]
    monkeypatch.setattr(blocks, "LARGE_SAMPLE", large)
    monkeypatch.setattr(blocks, "COMPILED_SAMPLE", compiled)
    return tolerance


def analyses():
    """Each outcome model, with and without missing values and an adjuster, beside an outcome that is refused."""
    adjusted, wide = with_adjusters(DATA), replace(DATA, group=np.arange(DATA.n) % 12)
    weighted = {"sample": adjusted.sample(pooled_weights=0.5 + np.arange(DATA.n) % 3, remove_shift=True)}
    for model in ("identity", "logit", "log", "cox"):
        outcome = DATA.outcome(model)
        constant = replace(outcome, values=0 * outcome.values)
        yield analyse(DATA, model, [outcome, constant], methods=("naive", "simfex", "calibrated"))
        outcomes = [DATA.outcome(model, seed, 0.1, entry=True) for seed in (1, 2)]
        yield analyse(adjusted, model, outcomes, methods=("naive", "recall_mean", "calibrated"), per=10, **weighted)
    yield analyse(wide, "cox", [DATA.outcome("cox", entry=True)], baseline=Baseline(("group",), "efron"))
    fish = food(1100)
    yield analyse(fish, "identity", [fish.outcome("identity")], methods=("calibrated",), intake_model="two_part")
    yield {"distribution": ExposureAnalysis(exposure_of(DATA)).distribution()}


def check_differences():
    exposure = exposure_of(DATA)
    batch = OutcomeBatch.build("identity", exposure.covariates, [DATA.outcome("identity", missing=0.1)])
    regression = OutcomeRegression.prepare(batch.samples, batch.values, batch.binary, DATA.counts > 1)
    regression.checks(differences(exposure.errors))


def numbers(result):
    """The arrays that a result holds or can make."""
    if isinstance(result, Basis):
        design = result.design(np.sin(np.arange(result.columns.shape[1]))[None]).rounded
        weights = np.cos(np.arange(2 * design.subjects)).reshape(2, -1)
        products = design.predict(np.ones((2, design.size))), design.sums(weights), design.gram(weights, 1)
        return [result.of(np.array([5, 2])), *products]
    if isinstance(result, Solution):
        return [result.beta, result.status == "ok"]
    if isinstance(result, Scores):
        return numbers(result.evaluate())
    if callable(result):  # slopes, of a block and of everyone
        return numbers(result(slice(992, 1984))) + numbers(result(slice(None)))
    if isinstance(result, list):  # sets of subjects
        return [np.concatenate(result)]
    if is_dataclass(result) or isinstance(result, tuple):
        parts = result if isinstance(result, tuple) else vars(result).values()
        return [array for part in parts if part is not None for array in numbers(part)]
    return [result]


@pytest.mark.parametrize("speed", SPEEDS)
def test_each_faster_version_equals_its_formula(speed, monkeypatch):
    tolerance, compared = use(speed, monkeypatch), set()

    def comparing(formula):
        def both(*arguments, **options):
            fast = FASTER[formula](*arguments, **options)
            if fast is None:
                return None
            with monkeypatch.context() as plainly:
                plainly.setattr("simfex_kernel.replaceable.REPLACEMENTS", {})
                expected = numbers(unwrap(formula)(*arguments, **options))
            for got, plain in zip(numbers(fast), expected, strict=True):
                scale = max(np.abs(plain).max(initial=0), np.sqrt(DATA.n) * (formula in TOTAL_SCORES))
                assert got.shape == plain.shape, formula
                assert_allclose(got, plain, rtol=0, atol=tolerance * scale, err_msg=formula.__qualname__)
            compared.add(formula)
            return fast

        return both

    for formula in FASTER:
        monkeypatch.setitem(REPLACEMENTS, formula, comparing(formula))
    list(analyses())
    check_differences()
    assert Basis.build in compared
    if speed == "compiled":
        assert set(FASTER) - compared == set()


@pytest.fixture(scope="module")
def plain_results():
    with pytest.MonkeyPatch.context() as plainly:
        plainly.setattr("simfex_kernel.replaceable.REPLACEMENTS", {})
        return list(analyses())


@pytest.mark.parametrize("speed", SPEEDS)
def test_the_plain_formulas_alone_give_the_same_results(speed, plain_results, monkeypatch):
    tolerance = use(speed, monkeypatch)
    for fast, plain in zip(analyses(), plain_results, strict=True):
        for method, expected in plain.items():
            ok = expected.status == "ok"
            assert ok[0].all()
            assert_array_equal(fast[method].status, expected.status)
            assert_allclose(fast[method].values[ok], expected.values[ok], rtol=tolerance / 10, atol=tolerance / 10)
            assert_allclose(fast[method].covariance.se[ok], expected.covariance.se[ok], rtol=tolerance)


@pytest.mark.parametrize(("kind", "parent"), [("identity", LeastSquares), ("logit", Glm), ("cox", Cox)])
def test_a_subclass_keeps_its_formulas_in_a_large_sample(kind, parent, monkeypatch):
    @dataclass(frozen=True, eq=False)
    class DoubledScores(parent):
        def contributions(self, *arguments):
            found = super().contributions(*arguments)
            return replace(found, scores=2 * found.scores)

    use("compiled", monkeypatch)
    monkeypatch.setitem(REGRESSIONS, "doubled", replace(REGRESSIONS[kind], model=DoubledScores))
    outcomes = [DATA.outcome(kind, missing=0.1)]
    usual, doubled = (analyse(DATA, name, outcomes, methods=("naive",))["naive"] for name in (kind, "doubled"))
    assert_allclose(doubled.estimate(), usual.estimate(), atol=1e-5, equal_nan=False)
    assert_allclose(doubled.se(), 2 * usual.se(), rtol=1e-4, equal_nan=False)
