# The two-level model in JAGS, with the pairs' true differences integrated out as in paircal.
invisible(capture.output(suppressMessages(library(rjags))))
given <- jsonlite::fromJSON(file("stdin"))
text <- "model {
  for (p in 1:length(y)) { y[p] ~ dnorm(effect, 1 / (v[p] + tau^2)) }
  effect ~ dnorm(0, 1.0E-8)
  shrinkage ~ dunif(0, 1)
  tau <- sqrt(typical * (1 / shrinkage - 1))
}"
data <- list(y = given$values, v = given$se^2, typical = 1 / mean(1 / given$se^2))
seeds <- lapply(1:4, function(chain) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
seconds <- system.time({
  model <- jags.model(textConnection(text), data, seeds, n.chains = 4, n.adapt = 500, quiet = TRUE)
  draws <- jags.samples(model, c("effect", "tau"), 1000, progress.bar = "none")
})[["elapsed"]]
by_chain <- lapply(draws, function(values) t(matrix(values, ncol = 4)))
cat(jsonlite::toJSON(c(list(seconds = seconds), by_chain), auto_unbox = TRUE, digits = NA))
