"""One exposure against panels of outcomes, by every method asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simfex_kernel import bootstrap, naive
from simfex_kernel.arrays import Array, central_differences
from simfex_kernel.calibrated import Calibrated
from simfex_kernel.correction import DEFAULT_GRID, Corrector, against_first, link_contrasts, propagate, standard_errors
from simfex_kernel.design import Design
from simfex_kernel.exposure import Exposure
from simfex_kernel.extrapolation import extrapolate
from simfex_kernel.mcsimex import simulate_path
from simfex_kernel.newton import Fit
from simfex_kernel.panel import Panel
from simfex_kernel.sandwich import Nuisance
from simfex_kernel.status import OK, RefusalError, all_ok, refuse


@dataclass(frozen=True)
class Settings:
    methods: tuple[str, ...] = ("naive", "simfex", "calibrated")
    curve: str = "spline"
    extrapolant: str = "quadratic"
    grid: tuple[float, ...] = DEFAULT_GRID
    tolerance: float = 0.01
    variance: str = "sandwich"
    resamples: int = 500
    simulations: int = 100
    seed: int = 0


@dataclass(frozen=True)
class Path:
    """The top-versus-bottom contrast at the grid (K,), and its extrapolant from η = −1 on: (F, K) and (F, ·)."""

    eta: Array
    contrast: Array
    fitted_eta: Array
    fitted_contrast: Array


@dataclass(frozen=True)
class Estimates:
    """values: (F, s) the J − 1 contrasts, then any further statistics of the method
    covariance: (F, s, s), of which only the diagonal is set for MCSIMEX
    status: (F, J − 1). Numbers mean nothing unless it is ok.
    failed: (F, J − 1) the share of resamples or simulated refits that gave no estimate
    shares: (F, J) of the true categories, where the method does not take them from the exposure's p
    """

    values: Array
    covariance: Array
    status: Array
    failed: Array | None = None
    path: Path | None = None
    shares: Array | None = None

    @property
    def estimate(self) -> Array:
        return np.where(self.status == OK, self.values[:, : self.status.shape[1]], np.nan)

    @property
    def se(self) -> Array:
        return np.where(self.status == OK, standard_errors(self.covariance)[:, : self.status.shape[1]], np.nan)


@dataclass(frozen=True)
class PanelResults:
    counts: naive.Counts | None
    methods: dict[str, Estimates]


@dataclass(frozen=True)
class Estimator:
    """What one exposure's pairs share. `refusals` holds the methods that the exposure rules out, with the reason."""

    exposure: Exposure
    settings: Settings
    correctors: dict[str, Corrector] = field(default_factory=dict)
    calibrated: Calibrated | None = None
    refusals: dict[str, str] = field(default_factory=dict)

    @classmethod
    def prepare(cls, exposure: Exposure, basis: Array, settings: Settings) -> "Estimator":
        """`basis` is the covariate basis of the exposure's sample."""
        if len(exposure.samples) > 1:
            methods = tuple(method for method in settings.methods if method != "calibrated")
            settings = replace(settings, methods=methods, variance="bootstrap")
        correctors, calibrated, refusals = {}, None, {}
        for method in settings.methods:
            try:
                if method == "naive" and exposure.category is not None:
                    continue
                if exposure.pi is None or exposure.p is None or (method == "calibrated" and not exposure.models):
                    raise RefusalError(exposure.status)
                if method == "calibrated":
                    calibrated = Calibrated.prepare(
                        exposure.models[0], exposure.cutpoints[0], basis, settings.curve == "linear"
                    )
                else:
                    correctors[method] = Corrector.choose(
                        exposure.pi, exposure.p, method, settings.extrapolant, settings.grid, settings.tolerance
                    )
            except RefusalError as refusal:
                refusals[method] = refusal.status
        return cls(exposure, settings, correctors, calibrated, refusals)

    @property
    def _sandwich(self) -> bool:
        return self.settings.variance == "sandwich"

    @cached_property
    def _nuisance(self) -> Nuisance:
        """The estimates that Π and p depend on; none when they are the user's own or are not needed."""
        if self.exposure.own_matrix or not set(self.correctors) - {"mcsimex"}:
            return Nuisance(np.empty((0, len(self.exposure.sample.recalls.counts))))
        return Nuisance(self.exposure.models[0].influence[0][:4])

    def analyse(self, panel: Panel) -> PanelResults:
        exposure, count = self.exposure, len(panel.status)
        results = {method: _refused(count, exposure.size, reason) for method, reason in self.refusals.items()}
        if exposure.category is None:
            return PanelResults(None, results)
        counts = naive.count_categories(panel, exposure.category, exposure.size)
        if self.correctors or "naive" in self.settings.methods:
            results |= self._from_categories(panel, counts)
        if self.calibrated is not None:
            status, shares, values, covariance = self.calibrated.estimate(panel, self._sandwich)
            status = np.repeat(status[:, None], exposure.size - 1, axis=1)
            results["calibrated"] = Estimates(values, covariance, status, shares=shares)
        if not self._sandwich:
            results |= self._bootstrapped(panel, results)
        return PanelResults(counts, {method: _checked(results[method]) for method in self.settings.methods})

    def _from_categories(self, panel: Panel, counts: naive.Counts) -> dict[str, Estimates]:
        size = self.exposure.size
        design = naive.category_design(panel, np.asarray(self.exposure.category), size)
        fit = naive.fit_categories(panel, design, counts)
        theta = np.nan_to_num(naive.category_coefficients(panel, design, fit))
        stacked = np.zeros((len(theta), size, size))
        if self._sandwich:
            stacked = naive.category_covariance(panel, design, fit, self._nuisance)
        status = np.repeat(fit.status[:, None], size - 1, axis=1)
        covariance = propagate(against_first(np.eye(size)).T, stacked[:, :size, :size])
        results = {"naive": Estimates(against_first(theta), covariance, status)}
        for method, corrector in self.correctors.items():
            if method == "mcsimex":
                results[method] = self._simulated(corrector, panel, design, fit, status)
            else:
                results[method] = self._corrected(corrector, theta, stacked, panel.model, status)
        return results

    def _corrected(self, corrector: Corrector, theta: Array, stacked: Array, link: str, status: Array) -> Estimates:
        """From summaries alone: θ (F, J) and its covariance with the nuisance estimates."""
        exposure, size = self.exposure, self.exposure.size
        operators = corrector.operators(np.asarray(exposure.pi), np.asarray(exposure.p))
        jacobian = corrector.slopes(theta, operators, link, stacked[:, :size, :size])
        if stacked.shape[1] > size:
            model = exposure.models[0]

            def contrasts(parameters: Array) -> Array:
                nudged = corrector.operators(*model.mixing(exposure.cutpoints[0], parameters))
                return corrector.contrasts(theta, nudged[:, None], link)

            jacobian = np.concatenate([jacobian, central_differences(contrasts, model.parameters, model.steps)], -1)
        path = None
        if corrector.method == "simfex":
            fitted_eta = _fitted_eta(corrector.grid)
            points, fitted = corrector.path(theta, operators, link), corrector.means(theta, operators, link, fitted_eta)
            top = [link_contrasts(means.mT, link)[..., -1] for means in (points, fitted)]
            path = Path(corrector.grid, top[0], fitted_eta, top[1])
        status = refuse(status, True, corrector.status(theta, operators, link))
        return Estimates(corrector.contrasts(theta, operators, link), propagate(jacobian, stacked), status, path=path)

    def _simulated(self, corrector: Corrector, panel: Panel, design: Design, fit: Fit, status: Array) -> Estimates:
        category, pi, settings = np.asarray(self.exposure.category), np.asarray(self.exposure.pi), self.settings
        path = simulate_path(panel, design, fit, category, pi, corrector.grid, settings.simulations, settings.seed)
        fitted_eta = _fitted_eta(path.grid)
        fitted, variance = extrapolate(path.grid, path.contrasts, corrector.extrapolant, fitted_eta), path.variance()
        failed = np.broadcast_to(path.failed[:, None], status.shape)
        status = refuse(status, failed > 0.5, "resamples_failed")
        status = refuse(status, ~(variance > 0), "negative_variance")
        shown = Path(path.grid, path.contrasts[:, -1], fitted_eta, fitted[:, -1])
        return Estimates(fitted[..., 0], variance[..., None] * np.eye(status.shape[1]), status, failed, shown)

    def _bootstrapped(self, panel: Panel, results: dict[str, Estimates]) -> dict[str, Estimates]:
        methods = set(self.settings.methods) - set(self.refusals) - {"mcsimex"}
        correctors = {method: own for method, own in self.correctors.items() if method in methods}
        sample, resamples = self.exposure.sample, self.settings.resamples
        drawn = {}
        for method in methods:
            drawn[method] = np.full((len(panel.status), resamples, results[method].values.shape[1]), np.nan)
        for batch in bootstrap.batches(resamples if methods else 0, len(sample.pooled.counts)):
            draw = bootstrap.draw(sample, self.settings.seed, batch)
            refits = bootstrap.refit(self.exposure, panel, correctors, self.calibrated, draw)
            for method in methods:
                for outcome, values in refits[method].items():
                    drawn[method][outcome, batch.start : batch.stop] = values
        updated = {}
        for method in methods:
            covariance, failures = bootstrap.spread(drawn[method])
            failed = failures[:, : self.exposure.size - 1] / resamples
            status = refuse(results[method].status, failed >= 0.5, "resamples_failed")
            updated[method] = replace(results[method], covariance=covariance, status=status, failed=failed)
        return updated


def _fitted_eta(grid: Array) -> Array:
    return np.linspace(-1, grid[-1], 7)


def _refused(count: int, size: int, reason: str) -> Estimates:
    status = refuse(all_ok((count, size - 1)), True, reason)
    return Estimates(np.zeros(status.shape), np.zeros((*status.shape, size - 1)), status)


def _checked(estimates: Estimates) -> Estimates:
    """An estimate so near the edge of the domain that it has no derivative is refused with those beyond it."""
    return replace(estimates, status=refuse(estimates.status, ~np.isfinite(estimates.se), "outside_link_domain"))
