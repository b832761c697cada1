"""A pytest plugin: SciPy's tests of SLSQP and trust-constr call scalcg through `minimize`."""

import pytest
from scipy.optimize import minimize
from scipy_patch import name, pytest_runtest_logreport, pytest_sessionfinish, reached  # noqa: F401

import cgcore

SHARED = "maxiter", "disp", "eps", "finite_diff_rel_step"


@pytest.fixture(autouse=True)
def swapped(request, monkeypatch):
    def ours(fun, x0, args=(), method=None, *, options=None, **arguments):
        if str(method).lower() not in ("slsqp", "trust-constr"):
            return minimize(fun, x0, args, method, options=options, **arguments)
        reached.add(name(request.node.nodeid))
        options = {k: v for k, v in (options or {}).items() if k in SHARED}
        arguments = {k: v for k, v in arguments.items() if k not in ("hess", "hessp")}
        result = minimize(fun, x0, args, cgcore.scalcg, options=options, **arguments)
        if (
            method == "trust-constr"
        ):  # Its 0 is a failure, and its successes promise its own fields.
            result.status = -1 if result.success else 0
        return result

    monkeypatch.setattr(request.module, "minimize", ours)
