"""Level 2′: how the pairs' or clusters' true values vary around the effect."""

from dataclasses import dataclass

from paircal.models.effect_priors import EffectPrior
from paircal.models.pooling.differences import FirstLevel
from paircal.models.priors import DEFAULT_PRIOR, Prior


@dataclass(frozen=True)
class SecondLevel:
    """δ_p ~ N(effect + γ′z_p, τ²), with its priors. The quadrature and PyMC both take it.

    Attributes
    ----------
    prior : Prior
        On τ.
    effect_prior : EffectPrior or None
        None is flat.
    nu : float or None
        Makes the level Student's t, under which an outlier counts for less. That has no
        quadrature, so `exact_posterior` gives the normal level's posterior whatever this is.
    moderators : tuple of str or None
        Which of the first level's cluster covariates are in z. None is all of them.
    """

    prior: Prior = DEFAULT_PRIOR
    effect_prior: EffectPrior | None = None
    nu: float | None = None
    moderators: tuple[str, ...] | None = None

    def with_own_moderators(self, first: FirstLevel) -> FirstLevel:
        """`first`, without any cluster covariate that this level leaves out."""
        if self.moderators is None:
            return first
        columns = [first.moderator_names.index(name) for name in self.moderators]
        values = first.moderator_matrix[:, columns] if columns else None
        return first.moderated(values, self.moderators)
