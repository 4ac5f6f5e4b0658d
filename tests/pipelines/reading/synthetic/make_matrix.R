# Writes the synthetic R files that hold matrices. Run it here: Rscript make_matrix.R
score <- c(7, 8, 9)
weight <- c(NA, 60, 80)
X <- cbind(age = c(61.5, NA, 70), score = c(1, 2, 3))
counts <- matrix(c(1L, 2L, NA, 4:6), 3, dimnames = list(letters[1:3], c("visits", "falls")))
places <- cbind(town = c("Hill", NA, "Vale"), ward = c("a", "b", "c"))
unnamed <- matrix(1:6, 3, dimnames = list(letters[1:3], NULL))
limits <- cbind(low = 1:2, high = 3:4)
save(score, weight, X, counts, places, unnamed, limits, file = "matrix.RData")

trial <- data.frame(score, weight, counts = I(counts), places = I(places), unnamed = I(unnamed))
trial$X <- X
saveRDS(trial, "matrix.rds")
