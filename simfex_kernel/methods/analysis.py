"""One exposure against batches of outcomes, by every method asked for, with their variances."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.influence import Draw, Estimator, Influence
from simfex_kernel.intake.distribution import IntakeDistribution
from simfex_kernel.methods import METHODS
from simfex_kernel.methods.estimates import Estimates
from simfex_kernel.methods.exposure import ModelledExposure
from simfex_kernel.methods.method import Method
from simfex_kernel.methods.pairs import Pairs
from simfex_kernel.outcomes.batch import OutcomeBatch
from simfex_kernel.status import OK, RefusalError, all_ok, refuse
from simfex_kernel.variance import VARIANCES
from simfex_kernel.variance.sampling import Independent, Sampling
from simfex_kernel.variance.sandwich import Sandwich
from simfex_kernel.variance.variance import Spread, Variance

_FEW_CASES = 10
_RARE_SHARE = 0.01
_MANY_FAILURES = 0.05


@dataclass(frozen=True, eq=False)
class ExposureAnalysis:
    """`sampling` is that of the exposure's whole sample; independent subjects by default."""

    exposure: ModelledExposure
    sampling: Sampling | None = None

    def _variance(self, kind: type[Variance]) -> Variance:
        sample, settings = self.exposure.sample, self.exposure.settings
        sampling = self.sampling or Independent(len(sample.pooled.counts))
        external = 0 if sample.external is None else len(sample.external.counts)
        return kind(sampling, sample.stratum, external, settings.resamples, settings.seed)

    @cached_property
    def variance(self) -> Variance:
        return self._variance(VARIANCES["bootstrap" if self.exposure.is_joint else self.exposure.settings.variance])

    def linearised(self, influence: Influence) -> Spread:
        """For what is not worth a bootstrap: checks, and the sizes of independent strata."""
        variance = self.variance
        return Sandwich(variance.sampling, variance.stratum).spread(influence, influence.in_scores.shape[1])

    @cached_property
    def methods(self) -> dict[str, Method | RefusalError]:
        methods: dict[str, Method | RefusalError] = {}
        for name in self.exposure.settings.methods:
            if METHODS[name].takes_joint or not self.exposure.is_joint:
                try:
                    methods[name] = METHODS[name](self.exposure)
                except RefusalError as refusal:
                    methods[name] = refusal.with_traceback(None)
        return methods

    def estimate(self, outcomes: OutcomeBatch) -> dict[str, Estimates]:
        pairs = Pairs(self.exposure, outcomes)
        found = {name: own.estimate(pairs) for name, own in self.methods.items() if isinstance(own, Method)}
        wanted = {name: own.estimator for name, own in found.items() if own.estimator and (own.status == OK).any()}
        spreads = self.variance.spreads(wanted)
        in_one_unit = self.variance.analysed.in_one_unit(outcomes.samples.present)[:, None]
        results = {}
        for name, method in self.methods.items():
            if isinstance(method, RefusalError):
                refused = Estimates.refused(len(outcomes), METHODS[name].positions(self.exposure), method)
                shows_first = METHODS[name].fits_categories_of in ("first recall", None)
                results[name] = replace(refused, observed=pairs.counts if shows_first else None)
            else:
                estimates = _with_spread(found[name], spreads.get(name), in_one_unit)
                estimates = method.tested(estimates, self.variance.sampling.df)
                results[name] = replace(estimates, flags=self._flags(method, estimates, outcomes))
        return results

    def _flags(self, method: Method, estimates: Estimates, outcomes: OutcomeBatch) -> dict[str, Array]:
        comparison, counts, spread = self.exposure.comparison, estimates.observed, estimates.spread
        flags = {name: where[:, None] for name, where in outcomes.flags.items()} | dict(estimates.flags)
        flags |= dict.fromkeys(self.variance.sampling.flags, np.array(True))
        cases = outcomes.cases[:, None] / comparison.size if counts is None else counts.cases
        subjects = outcomes.samples.n[:, None] / comparison.size if counts is None else counts.subjects
        few = (cases < _FEW_CASES) | (outcomes.model.compares_with_non_cases & (subjects - cases < _FEW_CASES))
        flags["few_cases"] = comparison.either(np.broadcast_to(few, (len(outcomes), comparison.size)))
        if method.corrects and estimates.categories is not None:
            flags["rare_true_category"] = comparison.either(estimates.categories.shares < _RARE_SHARE)
        if spread is not None and spread.failed is not None:
            flags["failed_resamples"] = (
                spread.failed[:, estimates.positions["contrasts"]] > _MANY_FAILURES * spread.refits
            )
        return flags

    def sizes(self, outcomes: OutcomeBatch) -> Spread:
        """Of each pair's total weight, by which strata are combined."""
        samples = outcomes.samples
        if samples.subject_weights is None:
            return Spread(samples.n[:, None, None].astype(float))
        weights = np.asarray(samples.weights)
        influence = Influence.direct(weights[:, None])
        if not (self.variance.links_strata and self.variance.sampling.shares_units):
            return self.linearised(influence)

        # The sizes then vary with the estimates, so both must come from the same units or resamples.
        def refit(draw: Draw) -> Array:
            return (weights @ self.exposure.sample.analysed(draw.main).T)[..., None]

        return self.variance.spreads({"sizes": Estimator(lambda: influence, refit, combined=1)})["sizes"]

    def distribution(self) -> Estimates:
        """Of usual intake, as the statistics of one pair."""
        thresholds = np.array(self.exposure.specification.thresholds)
        positions = IntakeDistribution.positions(thresholds)
        try:
            model = self.exposure.intake
            found = IntakeDistribution(model, thresholds)
            values = found.values[None]
        except RefusalError as refusal:
            return Estimates.refused(1, positions, refusal)

        def refit_one(draw: Draw) -> Array:
            try:
                return IntakeDistribution(model.resampled(draw), thresholds).values
            except RefusalError:
                return np.full(positions.size, np.nan)

        estimator = Estimator(found.influence, lambda draw: np.array([[refit_one(one) for one in draw]]))
        flags = dict.fromkeys((*model.flags, *self.variance.sampling.flags), np.array(True))
        estimates = Estimates(positions, values, all_ok(values.shape), [()], estimator, flags=flags)
        in_one_unit = self.variance.analysed.in_one_unit(np.ones((1, model.sample.n), bool))
        return _with_spread(estimates, self.variance.spreads({"distribution": estimator})["distribution"], in_one_unit)


def _with_spread(estimates: Estimates, spread: Spread | None, in_one_unit: Array) -> Estimates:
    """The estimator is let go, as it holds arrays over all subjects."""
    if spread is None:
        return replace(estimates, estimator=None)
    status = refuse(estimates.status, in_one_unit, "one_sampling_unit")
    if spread.failed is not None:
        status = refuse(status, 2 * spread.failed >= spread.refits, "resamples_failed")
    # An estimate so near the edge of the domain that it has no derivative is refused with those beyond it.
    status = refuse(status, ~np.isfinite(spread.se), "outside_link_domain")
    return replace(estimates, status=status, spread=spread, estimator=None)
