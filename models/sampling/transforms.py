"""Reparametrization by an offset and a multiplier, as Stan's `<offset=, multiplier=>` does it.

A variable keeps its name, its prior and the user's units, while the sampler moves in
(value − offset) / multiplier. PyMC adds the Jacobian, so a poor choice costs only speed.
"""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.transforms import Transform


class Standardised(Transform):  # type: ignore[misc]
    """For a variable whose posterior is roughly `estimate` ± `spread`, in any units."""

    name = "standard"

    def __init__(self, estimate: Any, spread: Any) -> None:
        self.estimate, self.spread = estimate, spread

    def offset_and_multiplier(self, *inputs: Any) -> tuple[Any, Any]:
        """The two, given the inputs of the variable's distribution."""
        return self.estimate, self.spread

    def forward(self, value: Any, *inputs: Any) -> Any:
        offset, multiplier = self.offset_and_multiplier(*inputs)
        return _like(value, (value - offset) / multiplier)

    def backward(self, value: Any, *inputs: Any) -> Any:
        offset, multiplier = self.offset_and_multiplier(*inputs)
        return _like(value, offset + multiplier * value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return _like(value, pt.log(self.offset_and_multiplier(*inputs)[1]) + pt.zeros_like(value))


class PartlyCentred(Standardised):
    """For group effects, of which the data alone say roughly `estimate`, with this `precision`.

    It is the non-centred form for a group with no data and the centred form for one with much, so
    one model suits clusters of 5 and of 5,000.
    """

    def __init__(self, estimate: Any, precision: Any) -> None:
        self.estimate, self.precision = estimate, precision

    def offset_and_multiplier(self, *inputs: Any) -> tuple[Any, Any]:
        mean, sd = inputs[-2:]
        total = self.precision + 1 / sd**2
        return mean + (self.estimate - mean) * self.precision / total, 1 / pt.sqrt(total)


def _like(value: Any, result: Any) -> Any:
    """PyMC needs a transform to keep the type, which a constant of known length would narrow."""
    return value.type.filter_variable(result)
