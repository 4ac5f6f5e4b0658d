# Makes the synthetic trials in this folder, and pins what R's own packages compute from them.
# The tests read the output, so they need no R. Run from this folder: Rscript make.R
# Needs sandwich, metafor, mice and jsonlite.
suppressMessages(for (name in c("sandwich", "metafor", "mice", "jsonlite")) library(name, character.only = TRUE))
set.seed(20140901)

PAIRS <- 7
sizes <- sample(14:26, 2 * PAIRS, replace = TRUE)
clinic <- rep(seq_along(sizes), sizes)
rows <- length(clinic)
trial <- data.frame(
  pair = (clinic + 1) %/% 2, clinic = clinic, arm = (clinic + 1) %% 2,
  serves = (sizes * sample(2:9, 2 * PAIRS, replace = TRUE))[clinic],
  age = round(rnorm(rows, 60 + rnorm(2 * PAIRS, 0, 3)[clinic], 8)),
  smoking = sample(c("never", "former", "current"), rows, replace = TRUE),
  years = round(runif(rows, 0.5, 2), 1)
)
signal <- with(trial, (age - 60) / 12 + 0.5 * (smoking == "current") + 0.4 * arm) + rnorm(2 * PAIRS, 0, 0.45)[clinic]
trial$synthetic_score <- round(rnorm(rows, 50 + 5 * signal, 3 + 2 * trial$arm), 1)
trial$synthetic_event <- rbinom(rows, 1, plogis(signal - 0.3))
trial$synthetic_visits <- rnbinom(rows, size = 4, mu = trial$years * exp(0.5 + signal / 2))
write.csv(trial, "synthetic_trial.csv", row.names = FALSE, quote = FALSE)

# Move every patient of a pair into one of its clinics, then the other, and predict.
standardise <- function(data, case) {
  data$y <- data[[case$outcome]]
  data$time <- if (is.null(case$exposure)) 1 else data[[case$exposure]]
  data$share <- data$time * if (is.null(case$population)) 1 else data$serves / sizes[data$clinic]
  data$place <- factor(data$clinic)
  terms <- as.formula(paste("~ 0 + place +", if (is.null(case$formula)) "age + smoking" else case$r_formula))
  design <- model.matrix(terms, data)
  fit <- glm(data$y ~ 0 + design, get(case$family), offset = log(data$time), control = list(epsilon = 1e-13, maxit = 99))
  means <- function(coefficients) sapply(c(control = 1, intervention = 0), function(back) {
    moved <- design
    moved[, seq_len(nlevels(data$place))] <- outer(2 * data$pair - back, as.integer(levels(data$place)), "==")
    predicted <- fit$family$linkinv(drop(moved %*% coefficients))
    tapply(predicted * data$share, data$pair, sum) / tapply(data$share, data$pair, sum)
  })
  list(fit = fit, means = means)
}

# The delta method with numerical derivatives, so that it shares no algebra with paircal.
covariance <- function(model) {
  at <- coef(model$fit)
  slopes <- sapply(seq_along(at), function(k) {
    nudge <- 1e-6 * (seq_along(at) == k)
    (model$means(at + nudge) - model$means(at - nudge)) %*% c(-1, 1) / 2e-6
  })
  product <- slopes %*% vcovHC(model$fit, type = "HC0") %*% t(slopes)
  (product + t(product)) / 2
}

jackknife <- function(data, case) {
  effect <- function(part) {
    model <- standardise(part, case)
    weights <- if (is.null(case$weights)) rep(1, length(unique(part$pair))) else table(part$pair)
    averages <- apply(model$means(coef(model$fit)), 2, weighted.mean, weights)
    unname(diff(switch(c(case$scale, "difference")[1], difference = averages, ratio = log(averages), qlogis(averages))))
  }
  pseudo <- PAIRS * effect(data) - (PAIRS - 1) * sapply(seq_len(PAIRS), function(p) effect(data[data$pair != p, ]))
  c(estimate = effect(data), se = sd(pseudo) / sqrt(PAIRS))
}

meta_row <- function(fit, tau2) {
  list(estimate = c(fit$beta), se = fit$se, lower = fit$ci.lb, upper = fit$ci.ub, p_value = fit$pval, tau2 = tau2)
}

calibrated <- function(case) {
  model <- standardise(trial, case)
  means <- model$means(coef(model$fit))
  V <- covariance(model)
  id <- seq_len(PAIRS)
  ml <- rma.mv(means[, 2] - means[, 1], V, random = ~ 1 | id, method = "ML", control = list(rel.tol = 1e-10))
  list(means = means, covariance = V, ml = meta_row(ml, ml$sigma2))
}

covariates <- list("age", "smoking")
cases <- list(
  gaussian = list(outcome = "synthetic_score", family = "gaussian", covariates = covariates),
  binomial = list(outcome = "synthetic_event", family = "binomial", covariates = covariates),
  poisson = list(outcome = "synthetic_visits", family = "poisson", covariates = covariates),
  rates = list(outcome = "synthetic_visits", family = "poisson", covariates = covariates, exposure = "years", scale = "ratio"),
  population = list(outcome = "synthetic_event", family = "binomial", covariates = covariates, population = "serves", scale = "odds-ratio"),
  participants = list(outcome = "synthetic_score", family = "gaussian", covariates = covariates, weights = "participants"),
  formula = list(outcome = "synthetic_score", family = "gaussian", formula = "bs(age, knots=[55, 65]) + age:smoking",
                 r_formula = "splines::bs(age, knots = c(55, 65), Boundary.knots = range(trial$age)) + I(age * (smoking == 'never')) + I(age * (smoking == 'former'))")
)
expected <- lapply(cases, function(case) {
  c(list(options = case[names(case) != "r_formula"], mean = as.list(jackknife(trial, case))), calibrated(case))
})

by_clinic <- function(statistic) matrix(tapply(trial$synthetic_score, trial$clinic, statistic), ncol = 2, byrow = TRUE)
crude <- escalc("MD", m1i = by_clinic(mean)[, 2], sd1i = by_clinic(sd)[, 2], n1i = by_clinic(length)[, 2],
                m2i = by_clinic(mean)[, 1], sd2i = by_clinic(sd)[, 1], n2i = by_clinic(length)[, 1])
tight <- list(threshold = 1e-12, maxiter = 9999)
reml <- rma(yi, vi, data = crude, test = "knha", control = tight)
ml <- rma(yi, vi, data = crude, method = "ML", control = tight)
paired <- t.test(crude$yi)
first <- trial[trial$pair == 1, ]
squares <- anova(lm(synthetic_score ~ factor(arm) + factor(clinic), trial))[["Mean Sq"]]
arm_of <- rep(0:1, PAIRS)
typical <- (rows - sum(tapply(sizes^2, arm_of, sum) / tapply(sizes, arm_of, sum))) / (2 * PAIRS - 2)
crude_expected <- list(
  variances = c(crude$vi),
  mean = list(estimate = unname(paired$estimate), se = paired$stderr, lower = paired$conf.int[1], upper = paired$conf.int[2], p_value = paired$p.value),
  ml = meta_row(ml, ml$tau2),
  reml = meta_row(reml, reml$tau2),
  heterogeneity = list(q = reml$QE, q_p_value = reml$QEp, i_squared = reml$I2 / 100),
  prediction = list(lower = predict(reml)$pi.lb, upper = predict(reml)$pi.ub),
  r_squared = summary(lm(sqrt(vi) ~ yi, crude))$r.squared,
  age_t_in_pair_1 = -unname(t.test(age ~ arm, first)$statistic),
  icc = (squares[2] - squares[3]) / (squares[2] + (typical - 1) * squares[3])
)

holed <- trial[c("pair", "clinic", "arm", "age", "smoking", "synthetic_score")]
holed$smoking <- factor(holed$smoking)
for (name in c("age", "smoking", "synthetic_score")) holed[sample(rows, 40), name] <- NA
imputed <- mice(holed, m = 3, printFlag = FALSE)
write.csv(complete(imputed, "long", include = TRUE), "synthetic_imputed.csv", row.names = FALSE, quote = FALSE)
each <- sapply(complete(imputed, "all"), jackknife, cases$gaussian)
rubin <- pool.scalar(each["estimate", ], each["se", ]^2, n = PAIRS, k = 1)
limits <- rubin$qbar + qt(c(0.025, 0.975), rubin$df) * sqrt(rubin$t)

write_json(
  list(
    versions = sapply(c("base", "sandwich", "metafor", "mice"), function(name) format(packageVersion(name)), simplify = FALSE),
    calibrated = expected, crude = crude_expected,
    imputed = list(estimate = rubin$qbar, se = sqrt(rubin$t), lower = limits[1], upper = limits[2])
  ),
  "expected.json", auto_unbox = TRUE, digits = I(12), pretty = 1
)
