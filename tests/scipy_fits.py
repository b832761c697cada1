"""A pytest plugin: SciPy's tests of `least_squares` and `curve_fit` call ours."""

import pytest
import scipy.optimize
from scipy_patch import name, pytest_runtest_logreport, pytest_sessionfinish, reached  # noqa: F401

import cgcore


@pytest.fixture(autouse=True)
def swapped(request, monkeypatch):
    def noting(function):
        def call(*args, **options):
            reached.add(name(request.node.nodeid))
            return function(*args, **options)

        return call

    for function in (cgcore.least_squares, cgcore.curve_fit):
        for module in (request.module, scipy.optimize):
            monkeypatch.setattr(module, function.__name__, noting(function), raising=False)
