# lme4's mixed models of the synthetic trial. Run it in this folder: Rscript make_mixed.R
suppressMessages({library(lme4); library(jsonlite)})
d <- read.csv("synthetic_trial.csv")
d$third <- factor(d$pair %% 3)
d$clinic_age <- ave(d$age, d$clinic)
exact <- glmerControl("bobyqa", tolPwrss = 1e-12)
fits <- list(
  linear_pairs = lmer(synthetic_score ~ arm + age + (1 | pair) + (1 | clinic), d),
  linear_cluster_mean = lmer(synthetic_score ~ arm + clinic_age + (1 | pair) + (1 | clinic), d),
  linear_strata = lmer(synthetic_score ~ arm + third + age + (1 | clinic), d),
  risk_difference = lmer(synthetic_event ~ arm + (1 | clinic), d),
  logistic_pairs = glmer(synthetic_event ~ arm + scale(age) + (1 | pair) + (1 | clinic), d, binomial, exact),
  logistic_strata = glmer(synthetic_event ~ arm + third + (1 | clinic), d, binomial, exact),
  poisson_rate = glmer(synthetic_visits ~ arm + scale(age) + offset(log(years)) + (1 | clinic), d, poisson, exact))
summarise <- function(fit) list(
  coefficient = fixef(fit)[["arm"]], se = sqrt(vcov(fit)["arm", "arm"]),
  cluster_sd = sqrt(VarCorr(fit)$clinic[1]))
write_json(lapply(fits, summarise), "mixed.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
