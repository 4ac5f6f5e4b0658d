"""The undocumented parts of nutpie, PyTensor and Numba that the sampler uses.

A failure here means that a library has changed. The raw trace's columns, and nutpie's one call for
each draw, show only in a run, which the first test of test_sampler.py makes.
"""

import inspect

import numba
import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc

from paircal.models.bayes.density import UNCOMPILED, _compile
from paircal.models.bayes.forms import using_pytensor


def test_nutpie_takes_a_gradient_written_in_python():
    parameters = inspect.signature(from_pyfunc).parameters
    assert list(parameters)[:6] == [
        "ndim",
        "make_logp_fn",
        "make_expand_fn",
        "expanded_dtypes",
        "expanded_shapes",
        "expanded_names",
    ]
    assert "make_initial_point_fn" in parameters


def test_nutpie_gives_its_raw_trace():
    assert {"return_raw_trace", "blocking"} <= set(inspect.signature(nutpie.sample).parameters)
    assert callable(nutpie._lib.PyTrace.get_arrow_trace)


def compiled_square():
    """A weighted sum of squares, compiled as a costly model is, and checked at one point."""
    position, weights = pt.dvector(), pytensor.shared(np.ones(2))
    with using_pytensor():
        function, threaded = _compile((weights * position**2).sum(), position, [weights], True)
        value, gradient = function(np.array([1.0, 2.0]), np.array([3.0, 5.0]))
    assert (float(value), list(gradient)) == (23, [6, 20])
    return function, threaded


def test_pytensor_hands_over_numbas_own_function():
    function, threaded = compiled_square()
    assert threaded
    assert function.targetoptions["nogil"]


def test_without_it_the_gradient_is_right_and_keeps_to_one_thread(monkeypatch):
    usual = pm.compile
    monkeypatch.setattr(pm, "compile", lambda *a, **k: usual(*a, **k | {"mode": UNCOMPILED}))
    _, threaded = compiled_square()
    assert not threaded


def test_numba_releases_the_gil_when_told_after_the_function_is_made():
    def releases(nogil):
        function = numba.njit(lambda x: x + 1)
        function.targetoptions["nogil"] = nogil
        function(1)
        return "PyEval_SaveThread" in function.inspect_llvm(function.signatures[0])

    assert releases(nogil=True)
    assert not releases(nogil=False)
