"""What changes when an intake is episodic, that is, zero on many days."""

from collections.abc import Iterator
from contextlib import contextmanager

from simfex_kernel.intake.sample import Sample
from simfex_kernel.methods.settings import Specification
from simfex_kernel.status import RefusalError

_CAUSED_BY_ZEROS = ("no_variation", "tied_cutpoints", "empty_category")


def is_episodic(sample: Sample, specification: Specification) -> bool:
    """Whether the exposure, or either of two that are crossed, is. Adjusters do not count."""
    episodic = sample.pooled.episodic | sample.replicates.episodic
    return bool(episodic[: len(specification.categories)].any())


@contextmanager
def blaming_zeros(sample: Sample, specification: Specification) -> Iterator[None]:
    """If a food's first recall cannot be cut into categories, other cutpoints are no remedy: another model is."""
    try:
        yield
    except RefusalError as refusal:
        if refusal.status in _CAUSED_BY_ZEROS and is_episodic(sample, specification):
            raise RefusalError("too_many_zeros") from None
        raise
