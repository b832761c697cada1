"""Bounds: the promises, each on seeded random boxes, and every interface."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, lsq_linear, minimize, nnls
from scipy.special import xlogy
from support import (
    CENTRE,
    START,
    Convex,
    as_c_function,
    assert_parallel,
    assert_same_run,
    bfgs,
    bowl,
    gradient,
    masked,
    random_box,
    rosenbrock,
    value,
)

import cgcore

BOX = [(0, 1), (-1, 1), (None, 2)]
BEST = [1, -0.25, 2]


def inside(function, lower, upper):
    def checked(x):
        assert ((lower <= x.real) & (x.real <= upper)).all(), x
        return function(x)

    return checked


def solve(fg, x0, lower, upper, form="combined", **options):
    fun = fg if form == "combined" else value(fg)
    jac = {"combined": True, "separate": inside(gradient(fg), lower, upper)}.get(form, form)
    return cgcore.scalcg(
        inside(fun, lower, upper),
        x0,
        jac=jac,
        bounds=Bounds(lower, upper),
        callback=inside(len, lower, upper),
        **options,
    )


@pytest.mark.parametrize("form", ["combined", "separate", None, "2-point", "3-point", "cs"])
def test_random_boxes(form, level):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        fg = Convex(rng.integers(1, 12), seed, bend=seed % 2)
        (lower, upper), x0 = random_box(rng, len(fg.x0)), 3 * fg.x0
        kept = [array.copy() for array in (lower, upper, x0)]
        options = [{}, {"gtol": 1e-5}, {"memory": 2}, {"precond": np.copy}, {"norm": 2}][seed % 5]
        result = solve(fg, x0, lower, upper, form, **options)
        assert result.success, (seed, result.message)
        if "gtol" in options:
            assert abs(masked(fg(result.x)[1], result.x, lower, upper)).max() < 3e-5, seed
        best = solve(fg, x0, lower, upper, gtol=1e-10).fun
        assert result.fun - best <= 1e-6 * abs(best), seed
        assert_array_equal(result.active_mask != 0, (result.x == lower) | (result.x == upper))
        assert_array_equal(kept, [lower, upper, x0])
        if form in ("combined", "separate"):
            assert_array_equal(result.jac, fg(result.x)[1])


@pytest.mark.parametrize("form", ["combined", None])
def test_random_boxes_in_any_units(form):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        fg = Convex(rng.integers(1, 7), seed, bend=1)
        lower, upper = random_box(rng, len(fg.x0))
        units, factor = 10 ** rng.uniform(-8, 8, len(fg.x0)), 10 ** rng.uniform(-8, 8)

        def scaled(x, fg=fg, units=units, factor=factor):
            return factor * fg(x / units)[0], factor * fg(x / units)[1] / units

        result = solve(scaled, fg.x0 * units, lower * units, upper * units, form)
        assert result.success, (seed, result.message)
        best = solve(fg, fg.x0, lower, upper, gtol=1e-10).x
        assert_allclose(result.x / units, best, atol=1e-3, err_msg=str(seed))


def test_directions_are_projected_bfgs_steps(level):
    fg, (lower, upper) = Convex(14, 2, bend=0.5), (-0.4, 0.5)
    options = {"memory": 4, "scaling": "spectral", "maxiter": 9, "return_all": True}
    xs, pairs, clipped = np.array(solve(fg, fg.x0, lower, upper, **options).allvecs), [], False
    for before, x, after in zip(xs, xs[1:], xs[2:], strict=False):
        s, g = x - before, fg(x)[1]
        y = np.where((s == 0) & ((x == lower) | (x == upper)), 0, g - fg(before)[1])
        pairs.append((s, y))
        free = masked(g, x, lower, upper)
        d = -(bfgs(s @ s / (y @ s) * np.eye(14), *pairs[-4:]) @ free) * (free != 0)
        assert_parallel(after - x, np.clip(x + d, lower, upper) - x)
        clipped |= (np.clip(x + d, lower, upper) != x + d).any()
    assert clipped


def test_many_active_bounds_are_met_exactly():
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(150, 90)), rng.normal(size=150)

    def fg(x):
        return ((matrix @ x - data) ** 2).sum() / 2, (matrix @ x - data) @ matrix

    result = solve(fg, np.ones(90), 0, np.inf)
    assert_array_equal(result.active_mask, -1 * (nnls(matrix, data)[0] == 0))
    expected = lsq_linear(matrix, data, (-0.05, 0.1), "bvls")
    assert_array_equal(solve(fg, np.ones(90), -0.05, 0.1).active_mask, expected.active_mask)


def test_bounds_that_are_all_but_met_do_not_cramp_the_steps():
    """The first steps leave many variables just inside their bounds. The matrix then couples them
    to the others, so that the projection of its step is uphill."""
    calls = []
    for seed in range(12):
        rng = np.random.default_rng([300, seed])
        design = rng.normal(size=(900, 300))
        data = design @ rng.normal(size=300) + rng.standard_cauchy(900)

        def huber(x, design=design, data=data):
            residual = design @ x - data
            clipped = np.clip(residual, -1, 1)
            return clipped @ (residual - clipped / 2), design.T @ clipped

        result = cgcore.scalcg(huber, np.zeros(300), jac=True, bounds=[(-0.5, 1)] * 300)
        assert result.success
        calls.append(result.nfev)
    assert max(calls) < 250


def test_a_linear_function_ends_in_its_corner():
    slopes = np.random.default_rng(1).normal(size=1000)
    result = solve(lambda x: (slopes @ x, slopes), np.zeros(1000), -1e3, 1e3)
    assert result.success and result.nfev < 50
    assert_array_equal(result.x, -1e3 * np.sign(slopes))


def test_fixed_variables_cost_no_differences():
    point = np.array([0.3, 1, -2])
    assert solve(bowl, np.zeros(3), point, point, None).nfev == 1
    wide = np.r_[np.full(2, 9.0), np.zeros(50)]
    padded = solve(lambda x: rosenbrock(x[:2]), np.r_[START, np.zeros(50)], -wide, wide, None)
    assert padded.success and padded.nfev < 1.3 * solve(rosenbrock, START, -9, 9, None).nfev


@pytest.mark.parametrize("form", ["combined", None])
@pytest.mark.parametrize("start", [-1.0, 0.0, 3.0])
@pytest.mark.parametrize("n", [2, 40])
def test_singular_bounds(form, start, n):
    rates = np.geomspace(0.02, 4, n)
    kinds = [
        (lambda x: ((x - rates * np.log(x)).sum(), 1 - rates / x), rates),
        (lambda x: ((x * np.log(x / rates) - x).sum(), np.log(x / rates)), rates),
        (lambda x: ((xlogy(x, x / rates) - x).sum(), np.log(x / rates)), rates),
        (
            lambda x: (
                np.sqrt(x[0]) + ((x[1:] - 2) ** 2).sum(),
                np.r_[x[0] ** -0.5 / 2, 2 * x[1:] - 4],
            ),
            np.r_[0, np.full(n - 1, 2)],
        ),
    ]
    for fg, best in kinds:
        result = solve(fg, np.full(n, start), 0, 10, form)
        assert result.success and result.njev < 400, result
        least = fg(best)[0]
        assert result.fun - least <= max(1e-6 * abs(least), 1e-8 * (best @ best))


@pytest.mark.parametrize("form", ["combined", None])
@pytest.mark.parametrize("width", [1e-6, 1e-10])
def test_a_box_narrower_than_gtol_and_than_a_difference(form, width):
    def fg(x):
        f, g = bowl((x - 1) / width)
        return f, g / width

    result = solve(fg, np.ones(3), 1 - width, 1 + 2 * width, form)
    assert result.success, result.message
    assert_allclose((result.x - 1) / width, [1.5, -0.25, 2], atol=2e-3)


def test_a_wrong_gradient_is_named_from_inside_the_box():
    result = solve(lambda x: (bowl(x)[0], bowl(x)[1] * [1, 1, -1]), [0.5, 0, 2.9], 0, 2.9)
    assert result.reason is cgcore.Reason.BAD_GRADIENT


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (-1, 1), (-np.inf, 2)],
        ([0.0, 1], [-1, 1], [None, 2]),
        np.array([(0, 1), (-1, 1), (-np.inf, 2)]),
        np.array(BOX),
        iter(BOX),
        [(np.array([0]), np.array([1.0])), *BOX[1:]],
        Bounds([0, -1, -np.inf], [1, 1, 2], keep_feasible=True),
    ],
)
def test_every_way_to_write_bounds(bounds):
    result = minimize(bowl, np.zeros(3), jac=True, bounds=bounds, method=cgcore.scalcg)
    assert_same_run(result, cgcore.scalcg(bowl, np.zeros(3), jac=True, bounds=BOX))
    assert list(result.active_mask) == [1, 0, 1]


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 1), (1, -1), (3, 2)], "index 1, .* are crossed"),
        (Bounds([0, 0, np.nextafter(1, 2)], 1), "index 2, .* are crossed"),
        ([(0, 1), (0, 1), (np.nan, 1)], "index 2, .* hold NaN"),
        ([(np.inf, np.inf)] * 3, "index 0, .* no finite value"),
        (BOX[:2], "index 2 has none"),
        (BOX + BOX, "index 3 has no variable"),
        (Bounds([0, 0], [1, 1]), "index 2 has none"),
        ([(0, 1), 3, (0, 1)], "index 1 holds 3"),
        ((np.zeros(3), np.ones(3)), "index 0 holds"),
        (3, "bounds must be"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cgcore.scalcg(pytest.fail, np.zeros(3), bounds=bounds)


def test_infinite_bounds_keep_the_bits():
    free = cgcore.scalcg(rosenbrock, START, jac=True, bounds=Bounds())
    assert_same_run(free, cgcore.scalcg(rosenbrock, START, jac=True))
    assert list(free.active_mask) == [0, 0]


def test_compiled_and_in_place_objectives_and_the_solver():
    def fill(x, g):
        f, g[:] = bowl(x)
        return f

    solver = cgcore.Solver(np.full(3, 9), bounds=BOX)
    while not solver.done:
        solver.tell(*bowl(solver.ask()))
    assert_allclose(solver.result.x, BEST, atol=1e-5)
    for fun, options in [(as_c_function(bowl), {}), (fill, {"inplace": True})]:
        assert_same_run(cgcore.scalcg(fun, np.full(3, 9), bounds=BOX, **options), solver.result)


@pytest.mark.parametrize("keep", [False, True])
def test_reset_takes_new_bounds(keep):
    solver = cgcore.Solver(np.zeros(3))
    steps = [(BOX, BEST), (None, BEST), (Bounds(0, 1), [1, 0, 1]), (Bounds(), CENTRE)]
    for bounds, best in steps:
        solver.reset(np.full(3, 5), keep, bounds=bounds)
        assert_allclose(solver.solve(bowl, jac=True).x, best, atol=1e-5)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_batch_takes_a_row_of_bounds_for_each_start(compiled):
    fun, upper = as_c_function(bowl) if compiled else bowl, np.arange(12.0).reshape(4, 3) / 3.1
    for limit in (upper, upper[:, :1], upper[1], 2.0):
        batch = cgcore.solve_many(
            fun, np.ones((4, 3)), jac=True, bounds=Bounds(0, limit), workers=2
        )
        best = np.broadcast_to(np.clip(CENTRE, 0, limit), (4, 3))
        assert_allclose(batch.x, best, atol=1e-5)
        assert_array_equal(batch.active_mask != 0, best != CENTRE)


def test_a_start_of_any_shape():
    target = np.arange(6.0).reshape(2, 3) - 1.5
    for bounds in (Bounds(0, [1, 2, 3]), np.broadcast_to([(0, 1), (0, 2), (0, 3)], (2, 3, 2))):
        result = cgcore.scalcg(lambda x: ((x - target) ** 2).sum(), np.ones((2, 3)), bounds=bounds)
        assert_allclose(result.x, np.clip(target, 0, [1, 2, 3]), atol=1e-5)
        assert result.active_mask.tolist() == [[-1, -1, 0], [1, 1, 1]]


@pytest.mark.parametrize("name", ["bounded_torsion", "bounded_bearing"])
def test_the_bounded_grids(name):
    p = cgcore.problems.get(name)
    result = cgcore.scalcg(p.fg, p.x0, jac=True, bounds=p.bounds, gtol=1e-8)
    assert result.success and result.fun == pytest.approx(p.f_min, abs=1e-8)


def test_a_singular_start_is_not_made_worse():
    result = cgcore.scalcg(lambda x: (x[0], [np.nan]), [0.0], jac=True, bounds=[(0, 1)])
    assert (result.fun, result.x[0], result.reason) == (0, 0, cgcore.Reason.NOT_FINITE)


def test_differences_do_not_claim_a_slope_for_a_fixed_variable():
    result = cgcore.scalcg(lambda x: x @ x, [0.5, 1], bounds=[(0.5, 0.5), (None, None)])
    assert result.success and np.isnan(result.jac[0]) and abs(result.jac[1]) < 1e-5
