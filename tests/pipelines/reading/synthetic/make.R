# Writes the synthetic R and SAS files in this folder. Run it here: Rscript make.R
library(haven)

trial <- data.frame(
  pair = c(1L, 1L, 2L, NA),
  arm = factor(c("usual care", "Guided", "usual care", NA), c("unused", "usual care", "Guided")),
  score = c(1.5, NA, -2.25, 4),
  town = c("Z\u00fcrich", "None", NA, "None"),
  died = c(TRUE, FALSE, NA, FALSE),
  dose = factor(c(10, 20, 20, 10)),
  seen = as.Date("2020-03-14") + 0:3
)
trial$id <- bit64::as.integer64(c("9007199254740993", "9007199254740992", NA, "5"))
trial$smokes <- labelled_spss(c(1, 2, 9, 1), c(Yes = 1, No = 2, Refused = 9), na_values = 9)
trial$visits <- list(1, 2:3, 4, 5)
saveRDS(tibble::as_tibble(trial), "trial.rds")

baseline <- data.frame(pair = 1:2, score = c(7, 8), row.names = c("a", "b"))
helper <- function(x) x + 1
save(trial, baseline, helper, file = "workspace.RData", compress = "xz")
saveRDS(list(1, 2), "list.rds")

sas <- data.frame(arm = c(1, 2, 1), score = c(1.5, tagged_na("A"), 3))
attr(sas$arm, "format.sas") <- "ARMF"
write_sas(sas, "trial.sas7bdat")
