"""Columns and outcomes in, coefficients and influence out."""

from simfex_kernel.links import LINKS
from simfex_kernel.outcomes.cox import Cox
from simfex_kernel.outcomes.glm import Glm
from simfex_kernel.outcomes.least_squares import LeastSquares
from simfex_kernel.outcomes.model import Regression

REGRESSIONS: dict[str, Regression] = {
    "identity": Regression(LeastSquares, LINKS["identity"], "linear regression", "difference", in_outcome_unit=True),
    "logit": Regression(Glm, LINKS["logit"], "logistic regression", "odds ratio", "odds of "),
    "probit": Regression(Glm, LINKS["probit"], "probit regression", "probit difference", "risk of "),
    "cloglog": Regression(Glm, LINKS["cloglog"], "complementary log-log regression", "hazard ratio", "risk of "),
    "log": Regression(Glm, LINKS["log"], "Poisson regression", "ratio of means"),
    "cox": Regression(Cox, LINKS["cox"], "Cox regression", "hazard ratio", "risk of "),
}
