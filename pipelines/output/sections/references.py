"""The papers that a report cites."""

WU = (
    "Wu Z, Frangakis CE, Louis TA, Scharfstein DO (2014). Estimation of treatment effects in "
    "matched-pair cluster randomized trials by calibrating covariate imbalance between clusters. "
    "Biometrics. doi:10.1111/biom.12214"
)
FOGARTY = (
    "Fogarty CB (2018). Regression-assisted inference for the average treatment effect in paired "
    "experiments. Biometrika 105(4), 994–1000. doi:10.1093/biomet/asy034"
)
BELL_MCCAFFREY = (
    "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with "
    "multi-stage samples. Survey Methodology 28(2), 169–181."
)
