"""Recalls in, the law of usual intake out."""

from simfex_kernel.intake.model import IntakeModel
from simfex_kernel.intake.one_part import OnePart
from simfex_kernel.intake.two_part import TwoPart

INTAKE_MODELS: dict[str, type[IntakeModel]] = {
    "one_part": OnePart,
    "two_part": TwoPart,
}


def default_intake_model(is_episodic: bool) -> str:
    return "two_part" if is_episodic else "one_part"
