"""The works that a methods paragraph can cite."""

# By the words that the paragraph uses for each method.
_REFERENCES = {
    "Barnard–Rubin": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple "
    "imputation. Biometrika 86(4), 948–955.",
    "Bell and McCaffrey": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for "
    "linear regression with multi-stage samples. Survey Methodology 28(2), 169–181.",
    "Fieller's interval": "Fieller EC (1954). Some problems in interval estimation. Journal of the "
    "Royal Statistical Society, Series B 16(2), 175–185.",
    "Fogarty (2018)": "Fogarty CB (2018). Regression-assisted inference for the average treatment "
    "effect in paired experiments. Biometrika 105(4), 994–1000. doi:10.1093/biomet/asy034",
    "Hayes and Moulton": "Hayes RJ, Moulton LH (2017). Cluster Randomised Trials, 2nd edition. "
    "Chapman and Hall/CRC. doi:10.1201/9781315370286",
    "Holm's": "Holm S (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6(2), 65–70.",
    "Hotelling's F": "Hotelling H (1931). The generalization of Student's ratio. Annals of "
    "Mathematical Statistics 2(3), 360–378. doi:10.1214/aoms/1177732979",
    "Licht and Rubin": "Licht C (2010). New methods for generating significance levels from "
    "multiply-imputed data. PhD thesis, University of Bamberg.",
    "(HC3)": "MacKinnon JG, White H (1985). Some heteroskedasticity-consistent covariance matrix "
    "estimators with improved finite sample properties. Journal of Econometrics 29(3), 305–325.",
    "Raab and Butcher": "Raab GM, Butcher I (2001). Balance in cluster randomized trials. "
    "Statistics in Medicine 20(3), 351–365.",
    "Rubin's rules": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley. "
    "doi:10.1002/9780470316696",
    "(Satterthwaite)": "Satterthwaite FE (1946). An approximate distribution of estimates of "
    "variance components. Biometrics Bulletin 2(6), 110–114. doi:10.2307/3002019",
    "Welch's F": "Welch BL (1951). On the comparison of several mean values: an alternative "
    "approach. Biometrika 38(3/4), 330–336. doi:10.2307/2332579",
    "Newcombe's score": "Newcombe RG (1998). Interval estimation for the difference between "
    "independent proportions: comparison of eleven methods. Statistics in Medicine 17(8), 873–890.",
    "Wu et al.": "Wu Z, Frangakis CE, Louis TA, Scharfstein DO (2014). Estimation of treatment "
    "effects in matched-pair cluster randomized trials by calibrating covariate imbalance between "
    "clusters. Biometrics. doi:10.1111/biom.12214",
}


def cited_in(methods: str) -> list[str]:
    """The references of the methods that a text names, by their first authors."""
    return [reference for words, reference in _REFERENCES.items() if words in methods]
