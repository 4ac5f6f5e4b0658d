"""What is estimated: the scale, the weights and the sign of the contrast."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from paircal.models.arrays import Floats
from paircal.models.trial import Trial

# Each takes a mean and the maths module, so that NumPy and PyTensor share one definition.
SCALES: dict[str, Callable[[Any, Any], Any]] = {
    "difference": lambda mean, xp: mean,
    "ratio": lambda mean, xp: xp.log(mean),
    "odds-ratio": lambda mean, xp: xp.log(mean) - xp.log1p(-mean),
}
WEIGHTS = ("pairs", "participants")
CONTRASTS = {"intervention-control": 1, "control-intervention": -1}


@dataclass(frozen=True)
class Estimand:
    """How the two arms' means are averaged over pairs and compared."""

    scale: str = "difference"
    weights: str = "pairs"
    contrast: str = "intervention-control"

    @property
    def sign(self) -> int:
        """1 for intervention − control, −1 for the reverse."""
        return CONTRASTS[self.contrast]

    @property
    def logarithmic(self) -> bool:
        """Whether standard errors are on the log scale."""
        return self.scale != "difference"

    def pair_weights(self, trial: Trial) -> Floats:
        """Each pair's share of the average."""
        weights = trial.pair_sizes if self.weights == "participants" else np.ones(len(trial.pairs))
        return np.asarray(weights / weights.sum())

    def differences(self, means: Floats) -> Floats:
        """Subtract along the last axis, which holds control then intervention."""
        return self.sign * (means[..., 1] - means[..., 0])

    def effect(self, means: Floats) -> Floats:
        """Compare arm means on the working scale. Not finite where a ratio does not exist."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.differences(SCALES[self.scale](means, np))
