"""Exceptions, Ctrl-C and solves inside solves."""

from functools import partial

import numpy as np
import pytest
from support import START, failing, rosenbrock, value

import cgcore


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration, MemoryError])
def test_exceptions_come_through_unchanged(method, kind):
    error, f = kind("ours"), value(rosenbrock)
    calls = [
        {"fun": failing(rosenbrock, error), "jac": True},
        {"fun": failing(f, error, 1)},
        {"fun": f, "jac": failing(lambda x: rosenbrock(x)[1], error)},
    ]
    if kind is not StopIteration:
        calls.append({"fun": f, "callback": failing(len, error)})
    for call in calls:
        with pytest.raises(kind) as caught:
            method(x0=START, **call)
        assert caught.value is error


def test_ctrl_c_stops_an_objective_that_runs_no_python(interrupted):
    assert interrupted(partial(cgcore.cg, np.add.reduce, [1e6], jac=np.sign, max_step=1e-3))


def test_solves_nest(method):
    def outer(x):
        inner = method(
            lambda z: ((z - x) @ (z - x) + z @ z, 4 * z - 2 * x), x, jac=True, gtol=1e-10
        )
        return inner.fun - x.sum(), 2 * (x - inner.x) - 1

    np.testing.assert_allclose(method(outer, START, jac=True).x, 1, atol=1e-4)
