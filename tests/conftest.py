import numpy as np
import pytest
from support import METHODS

from cgcore._core import kernels


@pytest.fixture(params=METHODS, ids=lambda method: method.__name__)
def method(request):
    return request.param


@pytest.fixture(params=kernels.levels())
def level(request):
    """Each SIMD level that this processor runs."""
    before = kernels.level()
    kernels.use(request.param)
    yield request.param
    kernels.use(before)


@pytest.fixture(autouse=True)
def quiet_overflow():
    """Objectives here overflow on purpose."""
    with np.errstate(all="ignore"):
        yield
