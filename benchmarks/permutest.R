# metafor's exact permutation test of an ML fit. JSON in and out.
suppressMessages(library(metafor))
given <- jsonlite::fromJSON(file("stdin"))
seconds <- system.time({
  fit <- rma(given$values, sei = given$se, method = "ML")
  flipped <- permutest(fit, exact = TRUE, progbar = FALSE)
})[["elapsed"]]
# permutest orders the flips by z. The paper orders them by the estimate, which it also keeps.
p_value <- mean(abs(unlist(flipped$beta.perm)) >= abs(c(fit$beta)) * (1 - 1e-6))
cat(jsonlite::toJSON(list(seconds = seconds, estimate = c(fit$beta), p_value = p_value), auto_unbox = TRUE, digits = NA))
