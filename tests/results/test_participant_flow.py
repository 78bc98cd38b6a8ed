import pytest

from simfex.schemas.cohort import Loss
from simfex.tasks.disclosure.participant_flow import published_flow
from simfex.tasks.disclosure.threshold import Threshold


def flow(removed, min_count, left=4507, table="subjects"):
    losses = [
        Loss(table=table, kind="excluded", name=f"rule {i}", before=left + sum(removed[i:]), removed=count)
        for i, count in enumerate(removed)
    ]
    return published_flow(losses, Threshold(min_count))


def totals(*arguments, **options):
    return [(step["removed"], step["left"], step["rounded"]) for step in flow(*arguments, **options)["subjects"]]


def test_totals_are_exact_for_public_data():
    assert totals([5369, 2, 470], 0) == [(0, 10348, False), (5369, 4979, False), (2, 4977, False), (470, 4507, False)]


def test_only_the_totals_before_a_small_loss_are_rounded():
    assert totals([5369, 2, 470], 5) == [(0, 10350, True), (5369, 4980, True), (None, 4977, False), (470, 4507, False)]


@pytest.mark.parametrize("min_count", [2, 5, 11, 100])
def test_the_flow_is_the_same_whatever_the_small_loss_and_is_near_the_truth(min_count):
    for small in range(1, min_count):
        assert flow([123, small, 1, 456], min_count) == flow([123, 1, 1, 456], min_count)
        assert abs(totals([123, small, 1, 456], min_count)[0][1] - (4507 + 580 + small)) <= 10 * min_count


def test_a_few_who_are_left_cannot_be_found_by_subtraction():
    assert totals([100], 5, left=3) == [(0, 100, True), (100, None, True)]


def test_blanked_intakes_are_no_step():
    assert flow([7], 5, table="intakes") == {}
