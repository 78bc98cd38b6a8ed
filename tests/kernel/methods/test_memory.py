"""A worker goes through many exposures, so each one's arrays must be freed without waiting for the collector."""

import gc

import pytest
from synthetic import analyse, arrays

from simfex_kernel.intake.sample import Sample


@pytest.mark.parametrize("intake_model", ["one_part", "two_part"])
@pytest.mark.parametrize("model", ["logit", "cox"])
def test_an_analysis_leaves_no_circle_of_references(model, intake_model):
    def samples():
        return sum(isinstance(thing, Sample) for thing in gc.get_objects())

    data = arrays(300)
    gc.collect()
    before = samples()
    gc.disable()
    try:
        found = analyse(data, model, [data.outcome(model)], intake_model=intake_model)
        assert (found["calibrated"].status == "ok").all()
        assert samples() == before
    finally:
        gc.enable()
