"""precond="auto" and hess_sparsity: each part against a known Hessian, then whole runs."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import Bounds
from scipy.spatial import Delaunay
from support import Convex, Logged, as_c_function, assert_same_run, value

import cgcore
from cgcore._sparse import factorisation
from cgcore._sparse.detection import detect
from cgcore._sparse.estimation import estimate
from cgcore._sparse.iterate import Iterate
from cgcore._sparse.learner import Learner
from cgcore._sparse.pattern import from_matrix, read_sparsity


def chain(n):
    return sparse.diags([-1.0, 2, -1], [-1, 0, 1], (n, n))


def mesh(n):
    """The Laplacian of a triangulation of random points, in no useful order."""
    corners = Delaunay(np.random.default_rng(0).random((n, 2))).simplices
    edges = sparse.coo_array(
        (np.ones(corners.size), (corners.ravel(), np.roll(corners, 1, 1).ravel()))
    )
    edges = ((edges + edges.T) > 0).astype(float)
    return sparse.diags(edges @ np.ones(n) + 1e-3) - edges


def with_dense_rows(matrix, rows):
    columns = np.random.default_rng(0).normal(size=(matrix.shape[0], len(rows))) / 1e3
    picks = sparse.identity(matrix.shape[0], format="csr")[rows]
    return (
        matrix
        + sparse.csr_array(columns) @ picks
        + picks.T @ sparse.csr_array(columns.T + picks * 50)
    )


def ring(n):
    return chain(n) + sparse.diags([-1.0, 0.01, -1], [1 - n, 0, n - 1], (n, n))


HESSIANS = {
    "band": lambda: chain(300) @ chain(300) + 1e-4 * sparse.identity(300),
    "ring": lambda: ring(300),
    "blocks": lambda: block_diag(*(Convex(5, k, 10.0 ** (k % 5)).matrix for k in range(60))),
    "plane": lambda: sparse.kronsum(chain(23), chain(31)),
    "two fields": lambda: sparse.kron([[2, 1], [1, 2]], sparse.kronsum(chain(19), chain(17))),
    "space": lambda: sparse.kronsum(sparse.kronsum(chain(13), chain(14)), chain(12)),
    "dense rows": lambda: with_dense_rows(chain(600) + 1e-3 * sparse.identity(600), [0, 599]),
}


def quadratic(matrix):
    matrix = sparse.csr_array(matrix)
    load = np.random.default_rng(1).normal(size=matrix.shape[0])
    return lambda x: (x @ (matrix @ x) / 2 - load @ x, matrix @ x - load)


def at(fg, x, lower=-np.inf, upper=np.inf):
    return Iterate(x, *fg(x), lower, upper, 0, False, False)


def serve(procedure, fg, x):
    answer = None
    try:
        while True:
            answer = fg(x + procedure.send(answer)[0])
    except StopIteration as stop:
        return stop.value


@pytest.mark.parametrize("name", HESSIANS)
def test_a_few_probes_find_the_hessian(name):
    hessian = sparse.csr_array(HESSIANS[name]())
    fg, x = quadratic(hessian), np.random.default_rng(2).uniform(1, 2, hessian.shape[0])
    point = at(fg, x)
    pattern = serve(detect(point), fg, x)
    assert point.calls <= 12 and pattern.probes <= 24
    error = abs(serve(estimate(point, pattern), fg, x) - hessian).toarray() / abs(hessian).max()
    # A lone entry, as in the corner of a ring, may be missed: the pairs soon learn it.
    assert (error > 1e-5).sum() <= (8 if name == "ring" else 0)


def test_any_pattern_is_coloured_and_estimated_in_any_units():
    rng = np.random.default_rng(3)
    hessian, units = with_dense_rows(mesh(400), [7]), 10 ** rng.uniform(-1, 1, 400)
    pattern = from_matrix(read_sparsity(sparse.triu(hessian), 400))
    for row in pattern.entries.toarray():
        assert len(set(pattern.colours[row])) == row.sum()
    assert list(pattern.dense) == [7] and pattern.probes < 25

    def fg(x):
        f, g = quadratic(hessian)(x / units)
        return f, g / units

    found = serve(estimate(at(fg, units, 0, units), pattern), fg, units).toarray()
    assert_allclose(units[:, None] * found * units, hessian.toarray(), atol=1e-5)


@pytest.mark.parametrize("route", ["banded", "general", "single"])
def test_the_factors_invert_the_free_block(route, monkeypatch):
    monkeypatch.setattr(factorisation, "WIDEST_BAND", 1000 if route == "banded" else 1)
    monkeypatch.setattr(factorisation, "LARGE", 1 if route == "single" else 10**9)
    hessian, rng = sparse.csr_array(with_dense_rows(mesh(300), [5, 9])), np.random.default_rng(4)
    free, v = rng.random(300) < 0.8, rng.normal(size=300)
    factoriser = factorisation.Factoriser(from_matrix(read_sparsity(hessian, 300)))
    expected = np.linalg.solve(hessian.toarray()[np.ix_(free, free)], v[free])
    assert_allclose(factoriser.factorise(hessian, free)(v)[free], expected, atol=1e-4)

    saddle = sparse.csr_array(hessian - sparse.diags(rng.uniform(0, 9, 300)))
    inverse = np.array([*map(factoriser.factorise(saddle, free), np.eye(300))])
    assert np.linalg.eigvalsh(inverse + inverse.T).min() > 0


def test_damping_adds_a_share_of_each_row():
    n, damping = 50, 0.01
    hessian, v = sparse.csr_array(ring(n)), np.random.default_rng(5).normal(size=n)
    factoriser = factorisation.Factoriser(from_matrix(read_sparsity(hessian, n)))
    damped = hessian.toarray() + damping * 4.01 * np.eye(n)
    solve = factoriser.factorise(hessian, np.full(n, True), damping)
    assert_allclose(solve(v), np.linalg.solve(damped, v), atol=1e-7)


@pytest.mark.parametrize(("lowered", "dampings"), [(0, [0, 0, 0, 0]), (1, [1e-4, 1e-3, 1e-5, 0])])
def test_only_an_indefinite_estimate_that_overshoots_is_damped(lowered, dampings):
    n, learner = 50, Learner(None, 50, factorisation.Factoriser, np.inf)
    hessian = sparse.csr_array(chain(n) - lowered * sparse.identity(n))
    learner.pattern = from_matrix(read_sparsity(hessian, n))
    learner.factoriser, learner.age = factorisation.Factoriser(learner.pattern), 10
    learner.factoriser.factorise(hessian, np.full(n, True))
    for trials, expected in zip((20, 20, 10, 10), dampings, strict=True):
        learner.adapt_damping(SimpleNamespace(calls=learner.pattern.probes + trials))
        assert learner.damping == pytest.approx(expected)


@pytest.mark.parametrize("name", ["torsion", "bearing", "combustion", "bounded_torsion", "design"])
def test_the_grids(name):
    p = cgcore.problems.get(name)
    fg, options = Logged(p.fg), {"jac": True, "gtol": 1e-6, "bounds": p.bounds}
    result, plain = (
        cgcore.scalcg(fg, p.x0, precond="auto", **options),
        cgcore.scalcg(p.fg, p.x0, **options),
    )
    assert result.success and result.fun == pytest.approx(p.f_min, abs=1e-6)
    most = {"design": 1.25 * plain.nfev + 30, "bounded_torsion": 77}.get(name, 40)
    assert result.nfev == len(fg.points) <= most and "diagonals" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_a_mesh_within_bounds(seed):
    rng, hessian = np.random.default_rng(seed), mesh(500)
    lower = -rng.choice([0, 1e-9, 1, 50], 500, p=[0.02, 0.02, 0.02, 0.94])
    fg = Logged(quadratic(hessian))
    options = {"jac": True, "bounds": Bounds(lower, -lower), "gtol": 1e-9}
    result = cgcore.scalcg(fg, np.zeros(500), hess_sparsity=hessian, **options)
    assert result.success and "colours" in result.message and (np.abs(fg.points) <= -lower).all()
    assert_allclose(result.x, cgcore.scalcg(fg, np.zeros(500), **options).x, atol=1e-6)


def test_a_dense_hessian_costs_a_probe_and_a_wrong_pattern_little():
    fg, options = Convex(80, condition=1e3, bend=0.1), {"jac": True, "gtol": 1e-7}
    plain = cgcore.scalcg(fg, fg.x0, **options)
    auto = cgcore.scalcg(fg, fg.x0, precond="auto", **options)
    wrong = cgcore.scalcg(fg, fg.x0, hess_sparsity=chain(80), **options)
    assert "1 probe found no sparse pattern" in auto.message
    assert auto.success and wrong.success and max(auto.nfev, wrong.nfev) <= 1.25 * plain.nfev + 30


def test_factors_that_would_be_too_large_are_not_made(monkeypatch):
    monkeypatch.setattr(factorisation, "NEVER_MORE", 1e3)
    result = cgcore.scalcg(quadratic(HESSIANS["plane"]()), np.ones(713), jac=True, precond="auto")
    assert result.success and "the limit is 1e+03" in result.message


def test_probes_are_ordinary_requests():
    fg, x0 = quadratic(HESSIANS["plane"]()), np.ones(713)
    whole = cgcore.scalcg(fg, x0, jac=True, precond="auto")
    solver = cgcore.Solver(x0, precond="auto")
    while not solver.done:
        solver.tell(*fg(solver.ask()))
    assert_same_run(solver.result, whole)
    assert_same_run(cgcore.scalcg(as_c_function(fg), x0, precond="auto"), whole)
    for cap in range(20, whole.nfev):
        capped = cgcore.scalcg(fg, x0, jac=True, precond="auto", maxfun=cap)
        assert capped.nfev <= cap and capped.fun == fg(capped.x)[0]
    solver.reset(-x0, keep_memory=True)
    assert solver.solve(fg, jac=True).nfev < 12


def test_a_warm_start_after_a_cap_among_the_probes():
    p = cgcore.problems.get("design", nx=20, ny=20)
    for cap in range(30, 70, 3):
        solver = cgcore.Solver(p.x0, precond="auto", maxfun=cap, gtol=0)
        first = solver.solve(p.fg, jac=True)
        solver.reset(first.x, keep_memory=True)
        assert solver.solve(p.fg, jac=True).fun <= first.fun


def test_a_probe_that_is_not_finite_loses_nothing():
    fg, calls = quadratic(HESSIANS["plane"]()), []
    for bad in range(21, 33):

        def faulty(x, bad=bad):
            calls.append(1)
            return (np.nan, x) if len(calls) == bad else fg(x)

        calls.clear()
        assert cgcore.scalcg(faulty, np.ones(713), jac=True, precond="auto").success


def test_it_needs_a_gradient():
    result = cgcore.scalcg(value(quadratic(chain(20))), np.ones(20), precond="auto")
    assert result.success and "needs a gradient" in result.message


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (
            cgcore.scalcg,
            {"hess_sparsity": np.eye(5)},
            r"hess_sparsity must have the shape \(6, 6\)",
        ),
        (cgcore.scalcg, {"hess_sparsity": np.eye(6), "precond": np.ones(6)}, "precond gives one"),
        (cgcore.cg, {"precond": "auto"}, "is for scalcg"),
        (cgcore.cg, {"hess_sparsity": np.eye(6)}, "is for scalcg"),
        (cgcore.solve_many, {"precond": "auto"}, "solve_many"),
    ],
)
def test_refusals(call, options, message):
    with pytest.raises(ValueError, match=message):
        call(pytest.fail, np.ones((2, 3)), jac=True, **options)


@pytest.mark.parametrize("name", ["combustion", "bounded_torsion"])
def test_multigrid_saves_calls(name):
    pytest.importorskip("pyamg")
    p = cgcore.problems.get(name, nx=120, ny=120)
    plain, cycled = (
        cgcore.scalcg(p.fg, p.x0, jac=True, bounds=p.bounds, gtol=1e-9, precond=precond)
        for precond in (None, "multigrid")
    )
    assert cycled.success and cycled.nfev < plain.nfev / 2
    assert cycled.fun == pytest.approx(plain.fun, abs=1e-8)


def test_multigrid_names_its_extra_before_the_first_call(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    with pytest.raises(ImportError, match=r"cgcore\[multigrid\]"):
        cgcore.scalcg(pytest.fail, np.ones(20), jac=True, precond="multigrid")


def test_an_estimate_that_does_not_fit_only_makes_it_give_way(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr("cgcore._sparse.learner.estimate", refuse)
    p = cgcore.problems.get("torsion", nx=30, ny=30)
    result = cgcore.scalcg(p.fg, p.x0, jac=True, precond="auto")
    assert result.success and "did not fit" in result.message


def test_no_factorisation_begins_that_would_outlast_maxtime(monkeypatch):
    monkeypatch.setattr("cgcore._sparse.learner.SECONDS_PER_NUMBER", 1.0)
    p = cgcore.problems.get("combustion")
    result = cgcore.scalcg(p.fg, p.x0, jac=True, precond="auto", maxtime=600, maxiter=200)
    assert "would have outlasted maxtime" in result.message


def test_ctrl_c_in_the_learner_comes_through(monkeypatch):
    def interrupted(self):
        raise KeyboardInterrupt

    monkeypatch.setattr("cgcore._sparse.learner.Learner.is_ready", property(interrupted))
    p = cgcore.problems.get("combustion")
    with pytest.raises(KeyboardInterrupt):
        cgcore.scalcg(p.fg, p.x0, jac=True, precond="auto")
