# The values that the tests in this folder hold simfex to. From the repository's root:
#
#     Rscript tests/r/values.R > tests/r/values.json
#
# It needs survival, survey, statmod and jsonlite. The cohort is the synthetic one of tests/released/92f4607/.
suppressMessages({
  library(survival)
  library(survey)
})
options(survey.lonely.psu = "adjust")

folder <- "tests/released/92f4607/studies/"
recalls <- read.csv(paste0(folder, "recalls.csv"))
people <- read.csv(paste0(folder, "subjects.csv"))
people$first <- recalls$fat[recalls$visit == 1]
people$mean <- as.vector(tapply(recalls$fat, recalls$id, mean))
people <- within(people, {
  category <- cut(first, c(-Inf, 50.05, 75.05, Inf))
  obese <- as.integer(bmi >= 28)
  entry <- age
  exit <- age + years
  rounded <- (years + age / 10) - age / 10 # equal to `years` but for rounding
  died_elsewhere <- died * (region != "west")
  obese_or_west <- pmax(obese, region == "west")
  lonely <- ifelse(stratum == 6, 1, psu)
})
stopifnot(length(unique(people$rounded)) > length(unique(people$years)))

exact <- glm.control(epsilon = 1e-12, maxit = 100)
exact_cox <- coxph.control(eps = 1e-11, iter.max = 100)

# The second and third categories against the first. A design's t has the degrees of freedom of the fit's own subjects.
contrasts_of <- function(fit, df = Inf) {
  terms <- grep("^category", names(coef(fit)))
  estimate <- unname(coef(fit)[terms])
  se <- unname(sqrt(diag(vcov(fit)))[terms])
  if (is.infinite(df)) {
    return(list(estimate = estimate, se = se))
  }
  reach <- qt(0.975, df) * se
  list(
    estimate = estimate, se = se, degf = df,
    ci_low = estimate - reach, ci_high = estimate + reach, p_value = 2 * pt(-abs(estimate / se), df)
  )
}

# Cox models ----

cox <- function(formula, ...) {
  contrasts_of(suppressWarnings(coxph(formula, people, robust = TRUE, id = id, control = exact_cox, ...)))
}
cox_models <- function(ties) {
  list(
    plain = cox(Surv(years, died) ~ category + age + sex + region, ties = ties),
    entry = cox(Surv(entry, exit, died) ~ category + age + sex + region, ties = ties),
    rounded = cox(Surv(rounded, died) ~ category + age + sex + region, ties = ties),
    baseline_strata = cox(Surv(entry, exit, died) ~ category + age + sex + strata(region), ties = ties),
    weighted = contrasts_of(coxph(
      Surv(entry, exit, died) ~ category + age + sex + region, people,
      weights = weight, ties = ties, robust = TRUE, id = id, control = exact_cox
    ))
  )
}

# A level without cases, or without non-cases: R keeps its subjects, and sends its coefficient towards infinity ----

logistic <- function(formula) contrasts_of(suppressWarnings(glm(formula, binomial, people, control = exact)))
levels_without_cases <- list(
  no_cases = logistic(died_elsewhere ~ category + age + sex + region)["estimate"],
  all_cases = logistic(obese_or_west ~ category + age + sex + region)["estimate"],
  no_events = cox(Surv(years, died_elsewhere) ~ category + age + sex + region, ties = "breslow")["estimate"]
)

# Surveys ----

design <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = people)
survey_models <- function(design) {
  regression <- function(formula, family, part = design) {
    contrasts_of(svyglm(formula, part, family = family, control = exact), degf(part))
  }
  list(
    bmi = regression(bmi ~ category + age, gaussian()),
    waist = regression(waist ~ category + age, gaussian(), subset(design, !is.na(waist))),
    obese = regression(obese ~ category + age, quasibinomial()),
    visits = regression(visits ~ category + age, quasipoisson()),
    death = contrasts_of(svycoxph(Surv(years, died) ~ category + age, design, control = exact_cox), degf(design))
  )
}

# Korn and Graubard's adjusted Wald test that the three regions share the top contrast of bmi.
heterogeneity <- function() {
  fit <- svyglm(bmi ~ region * (category + age), design)
  terms <- grep("^region.*:category\\(75", names(coef(fit)))
  wald <- drop(coef(fit)[terms] %*% solve(vcov(fit)[terms, terms], coef(fit)[terms]))
  d <- degf(design)
  k <- length(terms)
  list(wald = wald, degf = d, terms = k, p_value = pf((d - k + 1) * wald / (d * k), k, d - k + 1, lower.tail = FALSE))
}

quintiles <- function(formula) unname(coef(svyquantile(formula, design, 1:4 / 5, ci = FALSE)))

# The two-part model of fish, by maximum likelihood, with a power of 0.3 and an occasion shift ----

# Both random effects are integrated on one fixed Gauss-Hermite grid, where simfex integrates one and adapts its nodes.
two_part <- function(nodes = 40, power = 0.3) {
  days <- merge(recalls, people, by = "id")
  x <- cbind(1, (days$age - 55) / 10, days$sex, days$visit > 1)
  eats <- days$fish > 0
  amount <- (days$fish^power - 1) / power
  rule <- statmod::gauss.quad.prob(nodes, "normal")
  grid <- expand.grid(first = seq_len(nodes), second = seq_len(nodes))
  weights <- rule$weights[grid$first] * rule$weights[grid$second]
  grid <- grid[weights > 1e-12, ]
  weights <- weights[weights > 1e-12]
  model_at <- function(theta) {
    sd <- exp(theta[9:11])
    correlation <- tanh(theta[12])
    z1 <- rule$nodes[grid$first]
    z2 <- correlation * z1 + sqrt(1 - correlation^2) * rule$nodes[grid$second]
    list(chance = theta[1:4], amount = theta[5:8], sd = sd, correlation = correlation, u1 = sd[1] * z1, u2 = sd[2] * z2)
  }
  by_person <- function(values) rowsum(values, days$id)
  deviance <- function(theta) {
    model <- model_at(theta)
    logit <- outer(drop(x %*% model$chance), model$sd[1] * rule$nodes, "+")
    chance <- by_person(plogis(logit * ifelse(eats, 1, -1), log.p = TRUE))[, grid$first]
    residual <- eats * (amount - drop(x %*% model$amount))
    sums <- by_person(cbind(residual^2, residual, eats))
    squares <- sums %*% rbind(1, -2 * model$u2, model$u2^2)
    -2 * sum(log(exp(chance - squares / (2 * model$sd[3]^2)) %*% weights) - sums[, 3] * log(model$sd[3]))
  }
  start <- c(coef(glm(eats ~ x - 1, binomial)), coef(lm(amount ~ x - 1, subset = eats)), 0, 0, 0, 0)
  fit <- nlminb(start, deviance)
  stopifnot(fit$convergence == 0)
  model <- model_at(unname(fit$par))
  in_years <- function(b) c(b[1] - 5.5 * b[2], b[2] / 10, b[3], b[4])

  # Usual intake on a first recall, for 2,000 draws of each person's random effects.
  set.seed(1)
  first <- x[rep(which(days$visit == 1), 2000), ]
  z1 <- rnorm(nrow(first))
  z2 <- model$correlation * z1 + sqrt(1 - model$correlation^2) * rnorm(nrow(first))
  centre <- drop(first %*% model$amount) + model$sd[2] * z2
  day <- statmod::gauss.quad.prob(9, "normal", sigma = model$sd[3])
  mean_amount <- drop(pmax(1 + power * outer(centre, day$nodes, "+"), 0)^(1 / power) %*% day$weights)
  usual <- plogis(drop(first %*% model$chance) + model$sd[1] * z1) * mean_amount
  list(
    chance = in_years(model$chance), amount = in_years(model$amount),
    variances = model$sd^2, correlation = model$correlation,
    usual = c(list(mean = mean(usual)), setNames(as.list(quantile(usual, c(.5, .75, .9, .95))), c("p50", "p75", "p90", "p95")))
  )
}

values <- list(
  versions = list(R = as.character(getRversion()), survival = format(packageVersion("survival")), survey = format(packageVersion("survey"))),
  cox = list(breslow = cox_models("breslow"), efron = cox_models("efron")),
  cox_by_default = cox(Surv(years, died) ~ category + age + sex + region),
  levels_without_cases = levels_without_cases,
  survey = list(
    all = survey_models(design),
    women = survey_models(subset(design, sex == 0)),
    coast = survey_models(subset(design, coast == 1)),
    lonely = survey_models(svydesign(~lonely, strata = ~stratum, weights = ~weight, nest = TRUE, data = people))
  ),
  heterogeneity = heterogeneity(),
  quintiles = list(naive = quintiles(~first), recall_mean = quintiles(~mean)),
  two_part = two_part()
)
cat(jsonlite::toJSON(values, digits = I(12), auto_unbox = TRUE, pretty = TRUE), "\n", sep = "")
