"""A model as two functions of one vector: its log density with the gradient, and its variables.

`pm.sample` compiles five or more functions for each model, and that is most of a small run. Here
one is compiled, it is shared by all models of one structure, and it holds no data.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from importlib.util import find_spec
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import Mode, SharedVariable
from pytensor.graph import Constant, FunctionGraph, clone_replace, graph_replace, vectorize_graph

from paircal.models.arrays import Floats
from paircal.models.bayes.forms import using_pytensor

# Runs a graph with NumPy, which suits a graph that is run a few times on long arrays.
UNCOMPILED = Mode(linker="py", optimizer=None)
_MOST_COMPILED = 32
_CHUNK_CELLS = 500_000
_COMPILED: OrderedDict[Hashable, Any] = OrderedDict()


class Density:
    """A model's posterior in the sampler's coordinates.

    Parameters
    ----------
    model : pm.Model
        A collapsed form: its data enter by potentials, and each vector has named dimensions.
    costly : bool
        Whether a gradient costs enough for chains to gain by running in threads.

    Attributes
    ----------
    size : int
        The number of coordinates.
    threaded : bool
        Whether `gradient` can run in several threads at once.
    """

    def __init__(self, model: pm.Model, costly: bool = False) -> None:
        self.model = model
        with using_pytensor():
            self._coordinates = {rv: rv.type() for rv in model.free_RVs}
            total = self._log_density()
            position, start, parts = pt.dvector(), 0, {}
            for rv, coordinate in self._coordinates.items():
                shape = [model.dim_lengths[dim] for dim in self.dims(rv.name)]
                stop = start + (pt.prod(shape) if shape else 1)
                part = position[start:stop].reshape(shape) if shape else position[start]
                parts[coordinate], start = coordinate.type.filter_variable(part), stop
            graph = FunctionGraph(outputs=[graph_replace(total, parts)], clone=False)
            structure, inputs = _structure(graph, position)
            self._data = [np.array(each.get_value(), order="C") for each in inputs]
            numba = costly and find_spec("numba") is not None
            self._function, self.threaded = _compiled(
                (structure, numba, str(pytensor.config.mode)),
                lambda: _compile(graph.outputs[0], position, inputs, numba),
            )
        self.size = sum(int(np.prod(self._shape(rv.name))) for rv in model.free_RVs)

    def dims(self, name: str) -> tuple[str, ...]:
        """A variable's dimensions."""
        return tuple(self.model.named_vars_to_dims.get(name, ()))

    def _shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.model.coords[dim]) for dim in self.dims(name))

    def _log_density(self) -> Any:
        """The log density of the coordinates. Also sets each variable's value in terms of them."""
        terms, self._values = list(self.model.potentials), dict[Any, Any]()
        for rv, coordinate in self._coordinates.items():
            transform, inputs = self.model.rvs_to_transforms[rv], rv.owner.inputs
            value = rv.type.filter_variable(transform.backward(coordinate, *inputs))
            terms += [
                pm.logp(rv, value, warn_rvs=False),
                transform.log_jac_det(coordinate, *inputs),
            ]
            self._values[rv] = self._at_values([value])[0]
        return self._at_values([pt.add(*(term.sum() for term in terms))])[0]

    def _at_values(self, graphs: list[Any]) -> list[Any]:
        return list(clone_replace(graphs, self._values))

    def gradient(self, position: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        value, gradient = self._function(position, *self._data)
        return float(value), gradient

    def variables(self, names: list[str], positions: Floats) -> dict[str, Floats]:
        """Named variables at many positions, which run along the first axis."""
        with using_pytensor():
            outputs = self._at_values([self.model[name] for name in names])
            batches = {
                one: pt.tensor(shape=(None, *one.type.shape)) for one in self._coordinates.values()
            }
            function = pytensor.function(
                list(batches.values()),
                vectorize_graph(outputs, batches),
                mode=UNCOMPILED,
                on_unused_input="ignore",
                accept_inplace=True,
            )
        shapes = [self._shape(rv.name) for rv in self._coordinates]
        bounds = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1]
        longest = max(
            self.size, *(each.get_value(borrow=True).size for each in function.get_shared())
        )
        chunks = []
        for chunk in np.array_split(
            positions, min(len(positions), len(positions) * longest // _CHUNK_CELLS + 1)
        ):
            parts = zip(np.split(chunk, bounds, axis=1), shapes, strict=True)
            with np.errstate(all="ignore"):
                chunks.append(function(*(part.reshape(-1, *shape) for part, shape in parts)))
        return {name: np.concatenate(each) for name, *each in zip(names, *chunks, strict=True)}


def _structure(graph: FunctionGraph, position: Any) -> tuple[Hashable, list[Any]]:
    """All that decides what a graph compiles to, and its data in the order that they are met."""
    numbers, data, steps = {position: 0}, [], list[Hashable]()
    for node in graph.toposort():
        for each in node.inputs:
            if isinstance(each, SharedVariable) and each not in numbers:
                numbers[each] = len(numbers)
                data.append(each)
        arguments = tuple(
            each.signature() if isinstance(each, Constant) else (numbers[each], each.type)
            for each in node.inputs
        )
        steps.append((node.op, arguments))
        numbers |= {output: len(numbers) + at for at, output in enumerate(node.outputs)}
    return tuple(steps), data


def _compiled(key: Hashable, build: Callable[[], Any]) -> Any:
    """The function for a structure, compiled unless it is among the latest used."""
    _COMPILED[key] = found = _COMPILED.pop(key, None) or build()
    if len(_COMPILED) > _MOST_COMPILED:
        _COMPILED.popitem(last=False)
    return found


def _compile(total: Any, position: Any, data: list[Any], numba: bool) -> tuple[Any, bool]:
    """Compile the value and gradient, and say whether threads can run the result side by side."""
    inputs = [each.type() for each in data]
    total = rewrite_pregrad(graph_replace(total, dict(zip(data, inputs, strict=True))))
    # With Numba's fast maths, fresh and cached code round differently, and so one seed's draws do.
    with pytensor.config.change_flags(numba__fastmath=False):
        function = pm.compile(
            [position, *inputs],
            [total, pytensor.grad(total, position)],
            mode="NUMBA" if numba else None,
            on_unused_input="ignore",
        )
    function.trust_input = True
    # Numba's own function keeps no state and needs no Python, where PyTensor's wrapper does both.
    # `jit_fn` and `targetoptions` are private. Without them the wrapper serves, on one thread.
    direct = getattr(getattr(function, "vm", None), "jit_fn", None)
    options = getattr(direct, "targetoptions", None)
    if not isinstance(options, dict):
        return function, False
    options["nogil"] = True
    return direct, numba
