"""One run of nutpie's NUTS on a compiled density.

nutpie does not document `from_pyfunc` or the raw trace, so pyproject.toml caps its version.
"""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import parent_process
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
from joblib import cpu_count
from nutpie.compiled_pyfunc import from_pyfunc

from paircal.models.arrays import Floats
from paircal.models.bayes.density import Density
from paircal.models.bayes.forms import using_pytensor
from paircal.models.sampler_settings import SamplerSettings

# Told how many draws are done and how many there will be.
Watcher = Callable[[int, int], None]

# nutpie's statistics of each draw, under the names that ArviZ and PyMC give them.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "index_in_trajectory": "index_in_trajectory",
    "step_size": "step_size",
    "step_size_bar": "step_size_bar",
    "mean_tree_accept": "acceptance_rate",
}
_POLL_SECONDS = 0.1


class _Chain:
    """What nutpie calls with each draw of one chain, in that chain's thread."""

    def __init__(self, length: int) -> None:
        self.length, self.done, self._held = length, 0, 0

    def __call__(self, position: Floats) -> dict[str, Floats]:
        # Python makes and discards its record of a foreign thread at every call from it, which
        # takes several times as long as a small gradient. Holding it for the chain avoids that.
        if self.done == 0:
            self._held = ctypes.pythonapi.PyGILState_Ensure()
        self.done += 1
        if self.done == self.length:
            ctypes.pythonapi.PyGILState_Release(self._held)
        return {"position": position}


def run_nuts(
    density: Density, settings: SamplerSettings, watcher: Watcher | None
) -> tuple[Floats, dict[str, Any]]:
    """The kept positions (chains × draws × coordinates), and each draw's statistics."""
    # nutpie crashes if it is given no warm-up at all.
    tune = max(settings.tune, 1)
    length, chains = tune + settings.draws, list[_Chain]()

    def new_chain(*_: int) -> _Chain:
        chains.append(chain := _Chain(length))
        return chain

    def start(seed: int) -> Floats:
        # The transforms put the posterior near a standard normal, so these starts are far apart.
        return np.random.default_rng(seed).uniform(-2, 2, density.size)

    stored = [np.dtype(float)], [(density.size,)], ["position"]
    target = from_pyfunc(
        density.size, lambda: density.gradient, new_chain, *stored, make_initial_point_fn=start
    )
    # A worker of a simulation keeps to its own core.
    cores = min(settings.chains, cpu_count()) if density.threaded and not parent_process() else 1
    with using_pytensor():
        # Numba compiles on the first call, which must be in this thread for Ctrl-C to reach it.
        density.gradient(np.zeros(density.size))
        running = nutpie.sample(
            target,
            draws=settings.draws,
            tune=tune,
            chains=settings.chains,
            cores=cores,
            seed=int(np.random.SeedSequence(settings.seed).generate_state(1)[0]),
            target_accept=settings.target_accept,
            progress_bar=False,
            return_raw_trace=True,
            # Left to wait by itself, nutpie swallows Ctrl-C and returns the draws so far.
            blocking=False,
        )
        trace = None
        try:
            while trace is None:
                with suppress(TimeoutError):
                    trace = running.wait(timeout=_POLL_SECONDS)
                if watcher:
                    watcher(sum(chain.done for chain in chains), settings.chains * length)
        except BaseException:
            with suppress(ValueError, RuntimeError):
                running.cancel()
            raise
    draws, statistics = trace.get_arrow_trace()

    def positions(batch: Any) -> Floats:
        values = pa.array(batch.column("position")).flatten().to_numpy()
        return np.asarray(values).reshape(length, -1)[tune:]

    return np.array([positions(batch) for batch in draws]), {
        ours: np.array([batch.column(theirs).to_numpy()[tune:] for batch in statistics])
        for theirs, ours in _STATISTICS.items()
    }
