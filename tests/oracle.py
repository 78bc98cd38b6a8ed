"""The method written the slow, obvious way, with quadrature and statsmodels. It shares no code with the kernel."""

import warnings
from itertools import pairwise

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


def fit(model, outcome, design, strata=None, ties="breslow"):
    """For Cox models the first column of `design` is dropped and given the coefficient 0."""
    kept = ~np.isnan(outcome.values)
    y, design = outcome.values[kept], design[kept]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if model == "cox":
            entry = None if outcome.entry is None else outcome.entry[kept]
            columns = design[:, 1:] - design[:, 1:].mean(axis=0)
            if strata is not None:  # which absorb any column that is constant within them
                strata = strata[kept]
                varies = np.any([np.ptp(columns[strata == stratum], axis=0) > 0 for stratum in set(strata)], axis=0)
                columns = columns[:, varies]
            fitted = sm.PHReg(outcome.time[kept], columns, status=y, entry=entry, strata=strata, ties=ties).fit()
            return np.r_[0, fitted.params], None
        family = {"identity": sm.families.Gaussian, "log": sm.families.Poisson}.get(model, sm.families.Binomial)
        glm = sm.GLM(y, design, family(LINKS[model]))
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


def calibrated(model, outcome, nuisance, cutpoints, z, size=3):
    """The contrasts, and the curve as a function of intake."""
    means, counts, var_u = nuisance["means"], nuisance["counts"], nuisance["var_u"]
    prior = sm.OLS(means, sm.add_constant(z)).fit().fittedvalues
    var_z = np.mean((means - prior) ** 2 - var_u / counts)
    k = var_z / (var_z + var_u / counts)
    knots = stats.norm.ppf([0.05, 0.35, 0.65, 0.95], nuisance["mu"], np.sqrt(nuisance["var_x"]))

    # Gauss-Legendre on short panels that break at every knot and cutpoint.
    edges = special.boxcox(cutpoints, nuisance["lam"])
    breaks = np.unique([*knots, *edges, *(nuisance["mu"] + np.sqrt(nuisance["var_x"]) * np.linspace(-10, 10, 41))])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    t = np.concatenate([(low + high) / 2 + (high - low) / 2 * nodes for low, high in pairwise(breaks)])
    dt = np.concatenate([(high - low) / 2 * weights for low, high in pairwise(breaks)])
    basis = spline(t, knots)[:, :size]
    posterior = stats.norm.pdf(t, (prior + k * (means - prior))[:, None], np.sqrt(var_z * (1 - k))[:, None]) * dt
    beta = fit(model, outcome, np.column_stack([np.ones(len(z)), posterior @ basis, z]))[0][1 : 1 + size]

    left, right, member = 0, 0, np.eye(len(edges) + 1)[np.digitize(t, edges)]
    for i in np.flatnonzero(~np.isnan(outcome.values)):
        columns = np.column_stack([member, np.tile(z[i], (len(t), 1))])
        weighted = columns.T * stats.norm.pdf(t, prior[i], np.sqrt(var_z)) * dt
        left, right = left + weighted @ columns, right + weighted @ (basis @ beta)
    theta = np.linalg.solve(left, right)[: len(edges) + 1]
    return theta[1:] - theta[
        0
    ], lambda intakes: spline(special.boxcox(intakes, nuisance["lam"]), knots)[:, :size] @ beta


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

    def calibrated(self, model, outcome, edges, size=3, fitted=None, **cox):
        """θ of the categories cut at the transformed `edges`, and the slope on long-run mean intake.

        The outcome model is fitted to `fitted` instead, if that is given.
        """
        breaks = np.unique([*self.knots, *edges, *(self.mu + self.sd * np.linspace(-10, 10, 41))])
        nodes, weights = np.polynomial.legendre.leggauss(8)
        t = np.concatenate([(low + high) / 2 + (high - low) / 2 * nodes for low, high in pairwise(breaks)])
        dt = np.concatenate([(high - low) / 2 * weights for low, high in pairwise(breaks)])
        basis, var_z = spline(t, self.knots)[:, :size], self.var_z

        rows = []
        for prior, mean, count, z in zip(self.prior, self.means, self.counts, self.z, strict=True):
            gain = var_z @ np.linalg.inv(var_z + self.var_u / count)
            centre, variance = prior + gain @ (mean - prior), var_z - gain @ var_z
            rows.append([1, *(density(t, centre[0], variance[0, 0]) * dt) @ basis, *centre[1:], *z])
        curve = basis @ fit(model, fitted or outcome, np.array(rows), **cox)[0][1 : 1 + size]

        # Given the exposure, the adjusters are normal around a straight line.
        line = var_z[1:, 0] / var_z[0, 0]
        around = var_z[1:, 1:] - np.outer(line, var_z[0, 1:])

        def project(targets):
            left, right = 0, 0
            adjusters = slice(targets.shape[1], targets.shape[1] + len(line))
            for i in np.flatnonzero(~np.isnan(outcome.values)):
                others = self.prior[i, 1:] + np.outer(t - self.prior[i, 0], line)
                columns = np.column_stack([targets, others, np.tile(self.z[i], (len(t), 1))])
                weighted = columns.T * density(t, self.prior[i, 0], var_z[0, 0]) * dt
                left, right = left + weighted @ columns, right + weighted @ curve
                left[adjusters, adjusters] += around
            return np.linalg.solve(left, right)[: targets.shape[1]]

        theta = project(np.eye(len(edges) + 1)[np.digitize(t, edges)])
        return theta, project(np.column_stack([np.ones(len(t)), self.mean_intake(t)]))[1]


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
