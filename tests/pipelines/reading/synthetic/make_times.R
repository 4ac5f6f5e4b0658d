# Writes times.rds. The data are synthetic.
saveRDS(
  data.frame(
    stay = as.difftime(c(36, 6, NA), units = "hours"),
    seen = as.POSIXct(c("2021-03-01 00:30", "2021-03-02 12:00", NA), tz = "Africa/Nairobi"),
    note = addNA(factor(c("", "a", NA))),
    school = factor(c("High", "Low", "High"), c("Low", "High"), ordered = TRUE)
  ),
  "times.rds"
)
