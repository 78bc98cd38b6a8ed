"""The method written the slow, obvious way, with quadrature and statsmodels. It shares no code with the kernel."""

import warnings
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import statsmodels.api as sm
from scipy import integrate, linalg, optimize, special, stats

LINKS = {
    "identity": sm.families.links.Identity(),
    "logit": sm.families.links.Logit(),
    "probit": sm.families.links.Probit(),
    "cloglog": sm.families.links.CLogLog(),
    "log": sm.families.links.Log(),
    "cox": sm.families.links.Log(),
}


def error_model(by_subject):
    first = np.array([person[0] for person in by_subject])
    lam = optimize.brentq(lambda at: stats.boxcox_llf(at + 1e-4, first) - stats.boxcox_llf(at - 1e-4, first), -2, 2)
    transformed = [special.boxcox(person, lam) for person in by_subject]
    means, counts = (
        np.array([person.mean() for person in transformed]),
        np.array([len(person) for person in transformed]),
    )
    var_u = sum(((person - person.mean()) ** 2).sum() for person in transformed) / (counts - 1).sum()
    var_x = np.mean((means - means.mean()) ** 2 - var_u / counts)
    return {"lam": lam, "mu": means.mean(), "var_x": var_x, "var_u": var_u, "means": means, "counts": counts}


def misclassification(edges, mu, var_x, var_u):
    cells = list(pairwise([-np.inf, *edges, np.inf]))

    def both(x, low, high):
        seen = special.ndtr((high - x) / np.sqrt(var_u)) - special.ndtr((low - x) / np.sqrt(var_u))
        return seen * np.exp(-((x - mu) ** 2) / (2 * var_x)) / np.sqrt(2 * np.pi * var_x)

    joint = np.array([[integrate.quad(both, *true, args=seen, epsabs=1e-13)[0] for seen in cells] for true in cells])
    return joint / joint.sum(axis=1, keepdims=True), joint.sum(axis=1)


def family(model):
    kind = {"identity": sm.families.Gaussian, "log": sm.families.Poisson, "cox": sm.families.Poisson}
    return kind.get(model, sm.families.Binomial)(LINKS[model])


def fit(model, outcome, design, strata=None, ties="breslow", offset=None):
    """For Cox models the first column of `design` is dropped and given the coefficient 0."""
    kept = ~np.isnan(outcome.values)
    y, design, offset = outcome.values[kept], design[kept], None if offset is None else offset[kept]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if model == "cox":
            entry = None if outcome.entry is None else outcome.entry[kept]
            columns, varies = design[:, 1:] - design[:, 1:].mean(axis=0), slice(None)
            if strata is not None:  # which absorb any column that is constant within them
                strata = strata[kept]
                varies = np.any([np.ptp(columns[strata == stratum], axis=0) > 0 for stratum in set(strata)], axis=0)
            options = {"entry": entry, "strata": strata, "ties": ties, "offset": offset}
            coefficients = np.zeros(design.shape[1])
            coefficients[1:][varies] = sm.PHReg(outcome.time[kept], columns[:, varies], y, **options).fit().params
            return coefficients, None
        glm = sm.GLM(y, design, family(model), offset=offset)
        fitted = glm.fit(start_params=glm.fit(tol=1e-13).params, method="newton", cov_type="HC0")
    return fitted.params, fitted.cov_params()


def naive(model, outcome, first, cutpoints, z, **cox):
    size = len(cutpoints) + 1
    centred = z - z[~np.isnan(outcome.values)].mean(axis=0)
    theta, covariance = fit(
        model, outcome, np.column_stack([np.eye(size)[np.digitize(first, cutpoints)], centred]), **cox
    )
    return theta[:size], None if covariance is None else covariance[:size, :size]


def operator(matrix, shares):
    return np.linalg.inv(np.diag(matrix.T @ shares)) @ matrix.T @ np.diag(shares)


def simfex(model, theta, pi, p, grid=(0.5, 1, 1.5, 2), degree=2):
    means = LINKS[model].inverse(theta)
    path = np.array([operator(linalg.fractional_matrix_power(pi, eta).real, pi.T @ p) @ means for eta in grid])
    corrected = LINKS[model](np.polyval(np.polyfit(grid, path, degree), -1))
    return corrected[1:] - corrected[0]


def spline(t, knots):
    def cube(j):
        return np.maximum(t - knots[j], 0) ** 3

    span = knots[3] - knots[2]
    bends = [cube(j) - cube(2) * (knots[3] - knots[j]) / span + cube(3) * (knots[2] - knots[j]) / span for j in (0, 1)]
    return np.column_stack([t, *bends])


def time_at_risk(outcome, risk, strata=None):
    """Breslow's baseline hazard, summed over each subject's follow-up."""
    entry = np.full(len(risk), -1) if outcome.entry is None else outcome.entry
    strata, total = np.zeros(len(risk)) if strata is None else strata, np.zeros(len(risk))
    for case in np.flatnonzero(outcome.values == 1):
        at_risk = (strata == strata[case]) & (entry < outcome.time[case]) & (outcome.time >= outcome.time[case])
        total += at_risk / risk[at_risk].sum()
    return total


def calibrated(model, outcome, by_subject, cutpoints, z, size=3):
    joint = Joint([days[None] for days in by_subject], z)
    return joint.calibrated(model, outcome, special.boxcox(cutpoints, joint.lam[0]), size)


def is_near(got, expected, se):
    """Outside linear regression the kernel takes short cuts, which may cost 1% or a fiftieth of a standard error."""
    return bool((np.abs(got - expected) <= np.maximum(0.01 * np.abs(expected), 0.02 * se)).all())


def mean_day(t, lam, var_u):
    """Long-run mean intake at transformed usual intake t."""
    errors, weights = np.polynomial.hermite_e.hermegauss(9)
    days = special.inv_boxcox(np.asarray(t)[..., None] + np.sqrt(var_u) * errors, lam)
    return np.nan_to_num(days) @ weights / weights.sum()


class Joint:
    """An exposure and its adjusters, calibrated together one subject at a time. `by_subject` holds (K, R_i) arrays."""

    def __init__(self, by_subject, z, lam=None):
        self.z, count = z, len(by_subject[0])
        self.lam = np.array(lam or [error_model([person[k] for person in by_subject])["lam"] for k in range(count)])
        days = [special.boxcox(person, self.lam[:, None]) for person in by_subject]
        self.first = np.array([person[:, 0] for person in days])
        self.means, self.counts = (
            np.array([person.mean(axis=1) for person in days]),
            [person.shape[1] for person in days],
        )
        within = np.hstack([person - person.mean(axis=1, keepdims=True) for person in days])
        self.var_u = within @ within.T / (sum(self.counts) - len(days))
        design = sm.add_constant(z)
        self.prior = design @ np.linalg.lstsq(design, self.means)[0]
        self.var_z = self._usual_covariance(self.means - self.prior)
        self.mu = self.means[:, 0].mean()
        self.sd = np.sqrt(self._usual_covariance(self.means - self.means.mean(axis=0))[0, 0])
        self.knots = stats.norm.ppf([0.05, 0.35, 0.65, 0.95], self.mu, self.sd)

    def _usual_covariance(self, gaps):
        terms = [np.outer(gap, gap) - self.var_u / count for gap, count in zip(gaps, self.counts, strict=True)]
        return np.mean(terms, axis=0)

    def mean_intake(self, t):
        return mean_day(t, self.lam[0], self.var_u[0, 0])

    def from_mean_intake(self, intakes):
        ends = self.mu - 9 * self.sd, self.mu + 9 * self.sd
        return np.array([optimize.brentq(lambda t, x=x: self.mean_intake(t) - x, *ends) for x in intakes])

    def share_below(self, edge):
        return stats.norm.cdf(edge, self.prior[:, 0], np.sqrt(self.var_z[0, 0])).mean()

    def quantile(self, level):
        """Of transformed usual intake over the sample."""
        return optimize.brentq(lambda t: self.share_below(t) - level, self.mu - 9 * self.sd, self.mu + 9 * self.sd)

    def _points(self, edges, reach, panels, order):
        """Gauss-Legendre on short panels that break at every knot and cutpoint."""
        breaks = np.unique([*self.knots, *edges, *(self.mu + self.sd * np.linspace(-reach, reach, panels + 1))])
        nodes, weights = np.polynomial.legendre.leggauss(order)
        t = np.concatenate([(low + high) / 2 + (high - low) / 2 * nodes for low, high in pairwise(breaks)])
        return t, np.concatenate([(high - low) / 2 * weights for low, high in pairwise(breaks)])

    def posteriors(self):
        for prior, mean, count in zip(self.prior, self.means, self.counts, strict=True):
            gain = self.var_z @ np.linalg.inv(self.var_z + self.var_u / count)
            yield prior + gain @ (mean - prior), self.var_z - gain @ self.var_z

    def excess_risk(self, model, predictors, on_spline, on_adjusters):
        """g(E[g⁻¹(η) | data]) − E[η | data], where the latter are the `predictors`."""
        (t, dt), link = self._points([], 10, 40, 8), LINKS[model]
        curve, excess = spline(t, self.knots)[:, : len(on_spline)] @ on_spline, []
        for predictor, (centre, variance) in zip(predictors, self.posteriors(), strict=True):
            line, around = regression_on_first(variance)
            eta, chance = curve + (t - centre[0]) * (line @ on_adjusters), density(t, centre[0], variance[0, 0]) * dt
            noise = np.sqrt(on_adjusters @ around @ on_adjusters) * np.array([[-1], [1]])
            excess.append(link(link.inverse(predictor + eta - chance @ eta + noise).mean(axis=0) @ chance) - predictor)
        return np.array(excess)

    def calibrated(self, model, outcome, edges, size=3, **cox):
        """`theta` of the categories cut at the transformed `edges`, the `contrasts` with the first, the `slope` on
        long-run mean intake, and the curve's `height` as a function of intake.
        """
        t, dt = self._points(edges, 10, 40, 8)
        basis, adjusters = spline(t, self.knots)[:, :size], slice(1 + size, size + len(self.lam))
        expected = [[*(density(t, m[0], v[0, 0]) * dt) @ basis, *m[1:]] for m, v in self.posteriors()]
        design, offset = np.column_stack([np.ones(len(self.z)), expected, self.z]), 0
        beta = fit(model, outcome, design, **cox)[0]
        if model != "identity":
            offset = self.excess_risk(model, design @ beta, beta[1 : 1 + size], beta[adjusters])
            beta = fit(model, outcome, design, offset=offset, **cox)[0]
        weights = 1.0 * ~np.isnan(outcome.values)
        if model == "cox":
            weights = time_at_risk(outcome, np.exp(design @ beta + offset), cox.get("strata"))

        # Everyone at every intake that they might have. Given the exposure, adjusters are normal around a line.
        t, dt = (t, dt) if model == "identity" else self._points(edges, 5, 8, 2)
        line, around = regression_on_first(self.var_z)
        noise = spread(around)
        who, point, way = (
            grid.ravel() for grid in np.meshgrid(np.flatnonzero(weights), range(len(t)), range(len(noise)))
        )
        others = self.prior[who, 1:] + np.outer(t[point] - self.prior[who, 0], line) + noise[way]
        held = np.column_stack([others, self.z[who]])
        eta = beta[0] + (spline(t, self.knots)[:, :size] @ beta[1 : 1 + size])[point] + held @ beta[1 + size :]
        chances = weights[who] * density(t[point], self.prior[who, 0], self.var_z[0, 0]) * dt[point]

        def ordinary(targets):
            return solve_equations(model, np.column_stack([targets[point], held]), eta, chances)[: targets.shape[1]]

        theta = ordinary(np.eye(len(edges) + 1)[np.digitize(t, edges)])
        return SimpleNamespace(
            theta=theta,
            contrasts=theta[1:] - theta[0],
            slope=ordinary(np.column_stack([np.ones(len(t)), self.mean_intake(t)]))[1],
            height=lambda x: spline(special.boxcox(x, self.lam[0]), self.knots)[:, :size] @ beta[1 : 1 + size],
        )


def regression_on_first(covariance):
    line = covariance[1:, 0] / covariance[0, 0]
    return line, covariance[1:, 1:] - np.outer(line, covariance[0, 1:])


def spread(covariance):
    """Equally likely points with this covariance."""
    axes = np.linalg.cholesky(len(covariance) * covariance).T
    return np.vstack([axes, -axes]) if len(covariance) else np.zeros((1, 0))


def solve_equations(model, columns, eta, weights):
    """The model's estimating equations, with the true mean in place of the outcome."""
    kind, true_mean = family(model), LINKS[model].inverse(eta)
    for _ in range(1 if model == "identity" else 7):
        mean, slope = kind.link.inverse(eta), np.maximum(kind.link.inverse_deriv(eta), 1e-100)
        weighted = columns.T * weights * slope**2 / kind.variance(mean)
        coefficients = np.linalg.lstsq(weighted @ columns, weighted @ (eta + (true_mean - mean) / slope))[0]
        eta = columns @ coefficients
    return coefficients


def density(t, mean, variance):
    return np.exp(-((t - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def design_covariance(totals, strata):
    """From the influence (PSUs, s) of each PSU. One that is alone in its stratum is centred on the mean of all."""
    covariance = 0
    for stratum in set(strata):
        units = totals[np.asarray(strata) == stratum]
        gaps = units - (units if len(units) > 1 else totals).mean(axis=0)
        covariance = covariance + len(units) / max(len(units) - 1, 1) * gaps.T @ gaps
    return covariance
