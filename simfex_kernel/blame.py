"""Which covariates cause a refusal. One is named only if the fit has been seen to succeed without those named."""

from collections.abc import Callable

from simfex_kernel.covariates import Covariates

# A failed fit's suspects among its covariates, which may be none; or None for a fit that succeeds.
Suspects = tuple[str, ...] | None


def confirmed(covariates: Covariates, suspects: Suspects, refit: Callable[[Covariates], Suspects]) -> tuple[str, ...]:
    """Leave suspects out until the fit succeeds, then take back each one that it can bear."""
    removed: list[str] = []
    while suspects is not None:
        if not suspects:  # it fails whatever the covariates
            return ()
        removed += suspects
        suspects = refit(covariates.without(removed))
    for name in removed[:-1]:
        others = [other for other in removed if other != name]
        if refit(covariates.without(others)) is None:
            removed = others
    return tuple(removed)
