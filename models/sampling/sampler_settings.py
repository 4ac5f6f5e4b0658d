"""How long to sample, and how to tell whether it went well. No PyMC is needed to read these."""

from dataclasses import dataclass, replace

SAMPLERS = ("nutpie", "pymc", "numpyro")
MOST_R_HAT = 1.01
LEAST_ESS = 400


@dataclass(frozen=True)
class SamplerSettings:
    """Settings for NUTS. The models are standardised, so a short warm-up is enough.

    Without a `target_accept` each model has its own, and without `cores` all are used.
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    seed: int = 2014
    sampler: str = SAMPLERS[0]
    target_accept: float | None = None
    cores: int | None = None
    retry: bool = True

    @property
    def acceptance(self) -> float:
        """The target acceptance rate. With few groups, a hierarchical model needs short steps."""
        return self.target_accept or 0.95

    def safer(self, diverged: bool) -> "SamplerSettings":
        """Twice the draws for a second try, and after divergences smaller steps, which are slow."""
        accept = max(self.acceptance, 0.99) if diverged else self.target_accept
        return replace(self, draws=2 * self.draws, tune=2 * self.tune, target_accept=accept)


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and bulk ESS over a model's parameters, and its divergences.

    `first_try` holds the diagnostics of a troubled run that this one replaced.
    """

    r_hat: float
    ess_bulk: float
    divergences: int
    first_try: "Diagnostics | None" = None

    @property
    def troubles(self) -> list[str]:
        """What is wrong with the run, in words."""
        found = []
        if self.divergences:
            noun = "divergence" if self.divergences == 1 else "divergences"
            found.append(f"{self.divergences} {noun}")
        if not self.r_hat <= MOST_R_HAT:
            found.append(f"R-hat {self.r_hat:.3f} (it should be at most {MOST_R_HAT})")
        if not self.ess_bulk >= LEAST_ESS:
            found.append(f"ESS {self.ess_bulk:.0f} (it should be at least {LEAST_ESS})")
        return found

    @classmethod
    def worst(cls, runs: "list[Diagnostics]") -> "Diagnostics":
        """One set of diagnostics for a result that rests on several runs."""
        retried = [run.first_try for run in runs if run.first_try]
        return cls(
            max(run.r_hat for run in runs),
            min(run.ess_bulk for run in runs),
            sum(run.divergences for run in runs),
            cls.worst(retried) if retried else None,
        )
