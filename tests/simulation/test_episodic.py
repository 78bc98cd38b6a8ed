"""The episodic design draws what it says, and the calibrated estimate finds its truth."""

import numpy as np
import pytest

from simfex.schemas.errors import StudyError
from simfex.tasks.simulation.design import CONTRAST, Cell, Target
from simfex.tasks.simulation.designs import plan_simulation


@pytest.mark.parametrize(
    "scenario", plan_simulation("episodic", {}).scenarios, ids=lambda scenario: str(scenario.labels)
)
def test_recalls_have_the_zeros_and_the_mean_that_are_meant(scenario):
    rng = np.random.default_rng(0)
    people = scenario.people(100_000, rng)
    food = scenario.recalls(people, rng).first[0]
    assert np.mean(food == 0) == pytest.approx(scenario.zeros, abs=0.006)
    assert food.mean() == pytest.approx(people.usual.mean(), rel=0.025)
    assert np.mean(people.usual == 0) == pytest.approx(0.1 * (scenario.violation == "misspecified"), abs=0.004)


def test_one_cohort_is_near_the_truth():
    plan = plan_simulation("episodic", {"subjects": 8000, "zeros": [0.5], "model": ["identity"], "violation": ["none"]})
    (scenario,) = plan.scenarios
    found = scenario.estimates(plan.settings, np.random.default_rng(0))
    truths = scenario.truths(0, 20_000)
    assert truths[Target(CONTRAST, "identity", "linear")].value > 0.4
    for target, truth in truths.items():
        estimate = found[Cell(target, "calibrated")]
        assert abs(estimate.value - truth.value) < 3 * estimate.se < 0.2


@pytest.mark.parametrize("flags", [{"zeros": [0.1]}, {"categories": [10]}])
def test_settings_that_those_who_never_eat_it_rule_out(flags):
    with pytest.raises(StudyError, match="never eat"):
        plan_simulation("episodic", flags)
