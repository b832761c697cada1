import _thread
import signal
import threading
import time

import numpy as np
import pytest
from support import METHODS

from cgcore._core.linalg import passes


@pytest.fixture(params=METHODS, ids=lambda method: method.__name__)
def method(request):
    return request.param


@pytest.fixture(params=passes.simd_levels())
def level(request):
    """Each SIMD level that this processor runs."""
    before = passes.simd_level()
    passes.use_simd_level(request.param)
    yield request.param
    passes.use_simd_level(before)


@pytest.fixture(autouse=True)
def quiet_overflow():
    """Objectives here overflow on purpose."""
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def interrupted():
    """Runs a solve that would take a minute, presses Ctrl-C, and expects a prompt end."""

    def run(solve):
        started = time.monotonic()
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, _thread.interrupt_main).start()
            solve(maxiter=np.inf, maxtime=60)
        return time.monotonic() - started < 30

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield run
    signal.signal(signal.SIGINT, before)
