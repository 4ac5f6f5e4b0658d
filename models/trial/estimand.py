"""What is estimated: the scale, the weights and the sign of the contrast."""

from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.trial.scales import DIFFERENCE, SCALES, Scale
from paircal.models.trial.trial import Trial
from paircal.models.trial.weightings import PAIRS, WEIGHTINGS, Weighting

CONTRASTS = {"intervention-control": 1, "control-intervention": -1}


@dataclass(frozen=True)
class Estimand:
    """How each arm's clusters are averaged, and how the two averages are compared.

    The two-level methods compare them on `two_level_scale`, and so does any prior on the effect.
    `as_published` takes the paper's calibrated means, and weighs the pairs by their precision in
    the two-level model.
    """

    scale: Scale = DIFFERENCE
    weighting: Weighting = PAIRS
    contrast: str = "intervention-control"
    two_level_scale: Scale = DIFFERENCE
    as_published: bool = False

    @classmethod
    def named(cls, scale: str, weights: str, contrast: str | None) -> "Estimand":
        """From the options' values."""
        return cls(SCALES[scale], WEIGHTINGS[weights], contrast or cls.contrast)

    @property
    def sign(self) -> int:
        """1 for intervention − control, −1 for the reverse."""
        return CONTRASTS[self.contrast]

    def weights(self, trial: Trial) -> Floats:
        """Each cluster's weight in its arm's mean."""
        return self.weighting.weights(trial.assignment, trial.cluster_sizes)

    @property
    def plain(self) -> bool:
        """Whether it is the mean of the pairs' differences."""
        return self.scale == DIFFERENCE and self.weighting == PAIRS

    @property
    def has_paper_means(self) -> bool:
        """Whether the calibrated means are the paper's. A robust one may have no logarithm."""
        return self.as_published or self.scale.averages_logs

    def differences(self, means: Floats) -> Floats:
        """Subtract along the last axis, which holds control then intervention."""
        with np.errstate(invalid="ignore"):
            return self.sign * (means[..., 1] - means[..., 0])

    def effect(self, means: Floats) -> Floats:
        """Compare arm means on the working scale. Not finite where a ratio does not exist."""
        return self.differences(self.scale.working(means))
