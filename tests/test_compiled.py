"""Compiled and in-place objectives, and batches."""

import ctypes
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import LowLevelCallable
from scipy.optimize import minimize
from support import DOUBLES, START, as_c_function, assert_same_run, rosenbrock, traced, value

import cgcore


@pytest.fixture(scope="module")
def valley():
    """Rosenbrock's function in two variables, with its minimum at (a, a^2) for data = [a]."""
    numba = pytest.importorskip("numba")
    types = numba.types
    doubles = types.CPointer(types.float64)

    @numba.cfunc(types.float64(types.intp, doubles, doubles, types.voidptr))
    def fg(n, x, g, data):
        u, r = numba.carray(data, 1, np.float64)[0] - x[0], x[1] - x[0] * x[0]
        g[0], g[1] = -400 * x[0] * r - 2 * u, 200 * r
        return 100 * r * r + u * u

    return fg


def test_every_method_gives_the_bits_of_a_python_objective(method):
    expected, function = method(rosenbrock, START, jac=True), as_c_function(rosenbrock)

    def in_place(x, g, factor):
        f, g[:] = rosenbrock(x)
        return factor * f

    for result in [
        method(function, START),
        minimize(LowLevelCallable(function), START, jac=True, method=method, callback=len),
        cgcore.Solver(START, method).solve(function),
        minimize(in_place, START, (1,), method=method, options={"inplace": True}),
        minimize(in_place, START, (1,), jac=True, method=method, options={"inplace": True}),
    ]:
        assert_same_run(result, expected)
        assert result.nfev == expected.nfev


def test_wrappings_and_their_data(valley):
    ffi, a = pytest.importorskip("cffi").FFI(), np.array([2.0])
    pointer = ctypes.c_void_p(a.ctypes.data)
    through_cffi = ffi.cast(
        "double (*)(intptr_t, const double *, double *, void *)", valley.address
    )
    for fun, args in [
        (valley, (a,)),
        (valley.ctypes, (pointer,)),
        (through_cffi, a),
        (LowLevelCallable(valley.ctypes, pointer), ()),
    ]:
        assert_allclose(minimize(fun, START, args, cgcore.scalcg, True).x, [2, 4], atol=1e-4)
    with pytest.raises(TypeError, match="args must be one C-contiguous"):
        cgcore.scalcg(valley, START, (2.0,))


@pytest.mark.parametrize(
    "types",
    [
        (ctypes.c_double, ctypes.c_int16, DOUBLES, DOUBLES, ctypes.c_void_p),
        (ctypes.c_float, ctypes.c_ssize_t, DOUBLES, DOUBLES, ctypes.c_void_p),
        (None, ctypes.c_ssize_t, DOUBLES, DOUBLES, ctypes.c_void_p),
        (ctypes.c_double, ctypes.c_ssize_t, DOUBLES),
    ],
)
def test_a_wrong_signature_is_refused_with_the_right_one(types):
    function = ctypes.CFUNCTYPE(*types)(pytest.fail)
    with pytest.raises(TypeError, match=r"double fg\(intptr_t n, const double \*x, double \*g"):
        cgcore.scalcg(function, START)


def test_a_gradient_left_unfilled_is_no_success():
    assert cgcore.scalcg(lambda x, g: 1.0, START, inplace=True).reason is cgcore.Reason.NOT_FINITE


@pytest.mark.parametrize("workers", [None, 1, 2])
def test_ctrl_c_stops_a_compiled_solve(valley, workers, interrupted):
    solve = partial(cgcore.scalcg, valley, START, (np.ones(1),))
    if workers:
        solve = partial(cgcore.solve_many, valley, [START] * 4, np.ones((4, 1)), workers=workers)
    assert interrupted(partial(solve, max_step=1e-9))


def test_the_loop_allocates_nothing_and_runs_no_python(method):
    """f stays under 1, where the cosines of ecg are tame and it does not stall."""
    weights, peaks, frames = 1e-7 * np.linspace(1, 100, 50_000), [], []

    def fg(x, g):
        np.multiply(weights, x, out=g)
        if not peaks:
            tracemalloc.reset_peak()
        peaks.append(tracemalloc.get_traced_memory()[1])
        return g @ x / 2

    def growth():
        peaks.clear()
        frames.clear()
        sys.setprofile(
            lambda call, event, _: event == "call" and frames.append(call.f_code.co_name)
        )
        try:
            method(fg, np.ones(50_000), inplace=True, maxiter=20, gtol=0)
        finally:
            sys.setprofile(None)
        return peaks[-1] - peaks[0]

    assert traced(growth) < 20_000  # these two lists; a vector is 400,000
    first = frames.index("fg")
    assert frames[first : first + len(peaks)] == ["fg"] * len(peaks)


def test_a_batch_is_its_rows_whatever_the_workers(valley, method):
    rng = np.random.default_rng(0)
    starts, data = rng.uniform(-2, 2, (50, 2)), rng.uniform(0.5, 1.5, (50, 1))
    starts[3, 0] = data[7] = np.nan
    one, three = (cgcore.solve_many(valley, starts, data, method=method, workers=w) for w in (1, 3))
    for field in ("x", "fun", "nit", "nfev", "njev", "status", "success", "reason"):
        assert_array_equal(one[field], three[field])
    assert list(one.status[[3, 7]]) == [3, 3] and (method is cgcore.bb or one.success.sum() == 48)
    for row in (0, 4, 7, 8, 49):
        alone = method(valley, starts[row], (data[row],))
        for field in ("x", "fun", "nit", "nfev", "status", "reason"):
            assert_array_equal(one[field][row], alone[field])


@pytest.mark.parametrize("jac", [True, None])
def test_a_batch_of_python_objectives(jac):
    def fg(x, centre):
        return rosenbrock(x - centre)

    centres = np.arange(8.0).reshape(4, 2)
    fun = fg if jac else lambda x, centre: fg(x, centre)[0]
    result = cgcore.solve_many(fun, np.zeros((4, 2)), centres, jac=jac, workers=2)
    assert result.success.all()
    assert_allclose(result.x, centres + 1, atol=1e-4)


def test_bad_batches():
    assert cgcore.solve_many(rosenbrock, np.empty((0, 2)), jac=True).x.shape == (0, 2)
    for arguments, name in [
        ({"x0": START}, "x0"),
        ({"data": [1]}, "data"),
        ({"workers": 0}, "workers"),
        ({"history": True}, "history"),
    ]:
        with pytest.raises(ValueError, match=name):
            cgcore.solve_many(value(rosenbrock), **{"x0": [START, START], **arguments})


def declared(function, length=ctypes.c_ssize_t):
    return ctypes.CFUNCTYPE(ctypes.c_double, length, DOUBLES, DOUBLES, DOUBLES)(function)


def shifted(n, x, g, centre):
    if centre[0] < 0:
        raise ZeroDivisionError
    g[0] = 2 * (x[0] - centre[0])
    return (x[0] - centre[0]) ** 2


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_swallowed_exception_is_no_success():
    batch = cgcore.solve_many(declared(shifted), np.zeros((2, 1)), [[3.0], [-3.0]])
    assert batch.success.tolist() == [True, False]


@pytest.mark.parametrize("length", [ctypes.c_ssize_t, ctypes.c_size_t])
@pytest.mark.parametrize("kind", [int, np.float32])
def test_data_behind_a_double_pointer_is_converted(kind, length):
    fun, three = declared(shifted, length), np.array([3], kind)
    assert cgcore.scalcg(fun, [0.0], (three,)).x == pytest.approx(3)
    assert cgcore.solve_many(fun, [[0.0]], [three]).x == pytest.approx(3)


def test_masked_data():
    data = np.ma.masked_less([[1.0, 3.0, -999.0]], 0)
    assert cgcore.solve_many(lambda x, r: ((r - x) ** 2).sum(), [[0.0]], data).x == pytest.approx(2)
    with pytest.raises(TypeError, match="data cannot be masked"):
        cgcore.solve_many(declared(shifted), [[0.0]], data)


@pytest.mark.parametrize("batch", [False, True])
def test_ctrl_c_inside_a_callback_into_python(batch):
    calls, hook = [], sys.unraisablehook

    def fg(x):
        calls.append(x)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return rosenbrock(x)

    with pytest.raises(KeyboardInterrupt):
        fun = as_c_function(fg)
        cgcore.solve_many(fun, [START] * 2) if batch else cgcore.scalcg(fun, START)
    assert len(calls) == 5 and sys.unraisablehook is hook
