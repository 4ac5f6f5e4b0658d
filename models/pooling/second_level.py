"""Level 2′: how the pairs' or clusters' true values vary around the effect."""

from dataclasses import dataclass

from paircal.models.priors.prior import Prior
from paircal.models.priors.reference import DEFAULT_PRIOR


@dataclass(frozen=True)
class SecondLevel:
    """δ_p ~ N(effect + γ′z_p, τ²), with its priors. The quadrature and PyMC both take it.

    Attributes
    ----------
    prior : Prior
        On τ.
    effect_prior : Prior or None
        None is flat.
    nu : float or None
        Makes the level Student's t, under which an outlier counts for less. That has no
        quadrature, so `exact_posterior` gives the normal level's posterior whatever this is.
    """

    prior: Prior = DEFAULT_PRIOR
    effect_prior: Prior | None = None
    nu: float | None = None
