"""Inputs as people pass them, and prompt errors for the rest."""

import decimal
import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning, minimize, rosen, rosen_der
from support import CENTRE, START, assert_same_run, bowl, gradient, rosenbrock, value

import cgcore

ONES = np.ones(3)
STARTS = [
    [1, 1, 1],
    (1.0, True, np.int8(1)),
    [decimal.Decimal(1)] * 3,
    *(ONES.astype(kind) for kind in ("u1", "i8", "f2", "f4", ">f8", np.longdouble)),
    np.ones(6)[::-2],
    np.broadcast_to(1.0, 3),
]


@pytest.mark.parametrize("x0", STARTS, ids=repr)
def test_starts(x0):
    result = minimize(bowl, x0, jac=True, method=cgcore.scalcg)
    assert_same_run(result, cgcore.scalcg(bowl, ONES, jac=True))
    assert all(v == 1 for v in x0)


def test_a_scalar_start(method):
    assert_allclose(method(lambda x: ((x - 2) ** 2, 2 * (x[0] - 2)), 0, jac=True).x, [2], atol=1e-5)


def test_a_pandas_series():
    series = pytest.importorskip("pandas").Series
    result = cgcore.scalcg(value(bowl), series(ONES, [7, 5, 3]), jac=lambda x: series(bowl(x)[1]))
    assert_allclose(result.x, CENTRE, atol=1e-5)


@pytest.mark.parametrize("jac", [True, None])
def test_a_direct_call_keeps_the_shape(method, jac):
    target, shapes = np.arange(6.0).reshape(2, 3), set()

    def fun(x):
        shapes.add(x.shape)
        f = ((x - target) ** 2).sum()
        return (f, np.asfortranarray(2 * (x - target))) if jac else f

    x0 = np.asfortranarray(target**2)
    result = method(fun, x0, jac=jac, callback=lambda x: shapes.add(x.shape))
    assert shapes == {result.x.shape} == {result.jac.shape} == {(2, 3)}
    assert_allclose(result.x, target, atol=1e-5)


RETURNS = {
    "arrays": lambda f, g: (np.array([[f]]), g[:, None]),
    "lists": lambda f, g: [[f], list(g)],
    "strided": lambda f, g: (np.array(f), np.repeat(g, 2)[::2]),
    "swapped": lambda f, g: (f, g.astype(">f8")),
    "unaligned": lambda f, g: (f, np.frombuffer(b"." + g.tobytes(), offset=1)),
    "float32": lambda f, g: (np.float32(f), g.astype(np.float32)),
}


@pytest.mark.parametrize("kind", RETURNS)
def test_returned_values(kind):
    result = cgcore.scalcg(lambda x: RETURNS[kind](*bowl(x)), ONES, jac=True)
    assert result.success and type(result.fun) is float
    assert_allclose(result.x, CENTRE, atol=1e-5)


def test_torch_and_jax_arrays():
    torch, jnp = pytest.importorskip("torch"), pytest.importorskip("jax.numpy")
    for wrap in (lambda v: torch.tensor(v, requires_grad=True), jnp.asarray):
        result = cgcore.scalcg(lambda x, w=wrap: tuple(map(w, bowl(x))), wrap(ONES), jac=True)
        assert_allclose(result.x, CENTRE, atol=1e-5)


ABUSES = {
    "overwrite": lambda x: x.fill(np.nan),
    "freeze": lambda x: x.setflags(write=False),
    "resize": lambda x: x.resize(1, refcheck=False),
    "reshape": lambda x: x.resize((2, 1), refcheck=False),
}


@pytest.mark.parametrize("abuse", ABUSES)
def test_the_objective_may_do_anything_to_x(method, abuse):
    def abusing(function):
        def wrapped(x):
            assert x.shape == (2,) and x.flags.writeable
            answer = function(x)
            ABUSES[abuse](x)
            return answer

        return wrapped

    f, g = value(rosenbrock), gradient(rosenbrock)
    for fun, jac, abused in [(rosenbrock, True, True), (f, g, abusing(g)), (f, None, None)]:
        assert_same_run(method(abusing(fun), START, jac=abused), method(fun, START, jac=jac))


def test_the_objective_may_keep_x_or_a_view_of_it(method):
    kept = []
    result = method(lambda x: kept.append((x[:], x.copy())) or rosenbrock(x), START, jac=True)
    assert all(np.array_equal(*pair) and not np.shares_memory(pair[0], result.x) for pair in kept)


def test_the_gradient_may_be_x_itself(method):
    assert method(lambda x: (x @ x / 2, x), [3.0, -7.0], jac=True).success


@pytest.mark.parametrize(
    ("x0", "cause"),
    [
        ([], "empty"),
        ([1j], "real"),
        ([1, np.nan], "entry 1"),
        ([np.inf], "finite"),
        ("ab", "real"),
        (None, "real"),
        ([[1], [1, 2]], "real"),
    ],
)
def test_bad_starts(x0, cause):
    with pytest.raises((TypeError, ValueError), match=f"x0 must .*{cause}"):
        cgcore.scalcg(pytest.fail, x0)


@pytest.mark.parametrize(
    ("fun", "jac", "message"),
    [
        (lambda x: (1.0, np.ones(2)), True, r"gradient must have the shape of x0, \(3,\)"),
        (lambda x: (1.0, np.ones((3, 3))), True, "gradient must have the shape"),
        (lambda x: (1.0, 1.0), True, "gradient must have the shape"),
        (lambda x: (1.0, None), True, "gradient must be real"),
        (lambda x: (1.0, x * 1j), True, "gradient must be real"),
        (lambda x: (x, x), True, "fun must return a scalar"),
        (lambda x: 1.0, True, "must return the pair"),
        (lambda x: x[:2], True, "must return the pair"),
        (lambda x: None, None, "value of fun must be real"),
        (lambda x: 1j, None, "value of fun must be real"),
        (bowl, None, "pass jac=True"),
        (bowl, "4-point", "jac must be"),
        (bowl, ONES, "jac must be"),
        (3.0, None, "fun must be callable"),
    ],
)
def test_bad_objectives(fun, jac, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cgcore.scalcg(fun, ONES, jac=jac)


def test_a_transposed_gradient_is_refused():
    with pytest.raises(ValueError, match="shape of x0"):
        cgcore.scalcg(lambda x: (1.0, x.T), np.ones((2, 3)), jac=True)


def test_every_option_refuses_nonsense(method):
    for name in list(inspect.signature(method).parameters)[4:-1]:
        for nonsense in ("nonsense", object(), np.nan)[name == "checkpoint" :]:  # a sound path
            with pytest.raises((TypeError, ValueError), match=name):
                method(pytest.fail, ONES, jac=True, **{name: nonsense})


@pytest.mark.parametrize(
    "options",
    [
        {"norm": 0},
        {"maxiter": -1},
        {"memory": 2.5},
        {"x_scale": 0},
        {"x_scale": [1, 2]},
        {"maxfun": True},
        {"c2": 1},
        {"c1": 0.5, "c2": 0.4},
        {"max_step": 0},
        {"memory": 0},
        {"eps": 0},
        {"eps": [1e-8] * 2},
        {"workers": 0},
        {"maxtime": -1},
        {"max_step": 1, "predict": True},
    ],
)
def test_options_out_of_range(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        cgcore.scalcg(pytest.fail, ONES, **options)


@pytest.mark.parametrize("memory", [10**8, 10**18, 10**30])
def test_a_memory_that_cannot_be_allocated(memory):
    with pytest.raises(MemoryError, match=f"memory={memory}"):
        cgcore.scalcg(pytest.fail, ONES, memory=memory)


@pytest.mark.parametrize(
    "limits",
    [
        {"bounds": [(0, None)] * 3},
        {"bounds": Bounds(-np.inf, 5)},
        {"constraints": {"type": "eq", "fun": sum}},
        {"constraints": LinearConstraint(ONES, 0, 1)},
    ],
)
def test_bounds_and_constraints_are_never_ignored(method, limits):
    if method is cgcore.scalcg:
        assert minimize(bowl, ONES, jac=True, method=method, **limits).success
        return
    with pytest.raises(ValueError, match=r"constraints are not supported|use cgcore\.scalcg"):
        minimize(pytest.fail, ONES, method=method, **limits)


@pytest.mark.parametrize("bounds", [[(None, np.inf)] * 3, Bounds(), []])
def test_infinite_bounds_and_a_hessian_are_passed_over(bounds):
    assert minimize(bowl, ONES, jac=True, hess=pytest.fail, bounds=bounds, method=cgcore.cg).success


def test_an_unknown_option_names_the_nearest():
    with pytest.warns(OptimizeWarning, match="'max_iter'.*'maxiter'") as caught:
        assert minimize(bowl, ONES, jac=True, method=cgcore.scalcg, options={"max_iter": 1}).success
    assert caught[0].filename == __file__


def test_help_shows_every_option_with_its_default(method):
    parameters = inspect.signature(method).parameters
    defaults = {name: p.default for name, p in list(parameters.items())[5:-1]}
    assert defaults["norm"] == np.inf and parameters["norm"].annotation is float
    assert all(
        f"\n{name}" in method.__doc__ or f", {name} :" in method.__doc__ for name in defaults
    )
    explicit = method(rosenbrock, START, jac=True, **defaults)
    assert_same_run(explicit, method(rosenbrock, START, jac=True))


def test_a_complex_dtype_with_a_real_value():
    def fg(x):
        return bowl(x)[0] * (1 + 1e-17j), bowl(x)[1] + 0j

    assert cgcore.scalcg(fg, np.zeros(3), jac=True).success
    assert cgcore.scalcg(lambda x: np.complex64(bowl(x)[0]), np.zeros(3)).fun < 1e-6


def test_options_as_scipy_takes_them():
    def run(**options):
        return minimize(rosen, START, jac=rosen_der, method=cgcore.scalcg, options=options)

    assert (
        run(maxiter=10.1).nit == 11 and run(disp=0.0).success and run(gtol=-1, maxiter=5).nit == 5
    )
    assert cgcore.scalcg(rosen, START, eps=-1e-8).fun < 1e-8
    assert "not known" in cgcore.scalcg(rosen, np.zeros(20), maxfun=5).message
