"""SQP on small constrained problems: its subproblem, its verdicts, and the calls that it makes."""

import constrained_families as families
import constraint_cases
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from support import Convex, Logged, bfgs

import cgcore
from cgcore._constraints.quadratic import solve_subproblem, update


@pytest.mark.parametrize("seed", range(10))
def test_the_subproblem_meets_its_kkt_conditions(seed):
    rng = np.random.default_rng(seed)
    B, g, A = Convex(6, seed).matrix, 9 * rng.normal(size=6), rng.normal(size=(15, 6))
    slack = rng.random(15) - A @ rng.normal(size=6)
    d, forces = solve_subproblem(B, g, A, slack, np.zeros(15))
    assert_allclose(g + B @ d, forces @ A, atol=1e-7)
    assert (forces >= 0).all() and (slack + A @ d > -1e-7).all()
    assert abs(forces @ (slack + A @ d)) < 1e-5


def test_the_update_is_that_of_bfgs():
    B, s = Convex(4).matrix, np.arange(1.0, 5)
    y = 3 * B @ s + [1, 0, 0, 1]
    assert_allclose(np.linalg.inv(update(B, s, y, False)), bfgs(np.linalg.inv(B), (s, y)))
    assert s @ update(B, s, -y, False) @ s == pytest.approx(0.2 * s @ B @ s)


@pytest.mark.parametrize("case", [n for n in vars(constraint_cases) if n.startswith("case_")])
def test_problems_as_people_pose_them(case):
    getattr(constraint_cases, case)(cgcore.scalcg)


@pytest.mark.parametrize("with_derivatives", [True, False])
def test_the_families_have_no_false_verdict(with_derivatives):
    found = families.table(cgcore.scalcg, families.FAMILIES, range(6), with_derivatives, 15)
    assert found["solved"] == found["runs"] > 25
    assert found["false successes"] == found["false failures"] == 0


@pytest.mark.parametrize("seed", range(30))
def test_units_change_neither_the_answer_nor_the_verdict(seed):
    rng, fg = np.random.default_rng(seed), Convex(4, seed, bend=1)
    normal, start = rng.normal(size=4), rng.uniform(0.3, 1, 4)

    def solve(of_f, of_rows, of_x):
        rows = [
            {"type": "ineq", "fun": lambda x: of_rows[0] * (0.01 - np.sum((x / of_x - 0.3) ** 4))},
            {"type": "eq", "fun": lambda x: of_rows[1] * (normal @ (x / of_x - 0.3) - 0.01)},
        ]
        result = cgcore.scalcg(lambda x: of_f * fg(x / of_x)[0], start * of_x, constraints=rows)
        assert result.success
        return result.x / of_x

    factors = 10 ** rng.uniform(-9, 9, 4)
    of_x = np.where(np.arange(4) == seed % 4, factors[3], 1)
    assert_allclose(solve(factors[0], factors[1:3], of_x), solve(1, [1, 1], 1), atol=2e-3)


def test_f_and_the_constraints_are_asked_for_at_the_same_points():
    f, c = Logged(lambda x: (x - 2) @ (x - 2)), Logged(lambda x: 1 - np.sum(x**4))
    assert cgcore.scalcg(f, [0.1, 0.5, 0.2], constraints={"type": "ineq", "fun": c}).success
    assert_array_equal(f.points, c.points)


@pytest.mark.parametrize("seed", range(10))
def test_linear_rows_can_be_kept(seed):
    fg, A = Logged(Convex(5, seed, bend=1)), np.random.default_rng(seed).normal(size=(6, 5))
    kept = cgcore.scalcg(
        fg, np.zeros(5), jac=True, constraints=LinearConstraint(A, -0.02, 0.03, True)
    )
    free = cgcore.scalcg(fg.fg, np.zeros(5), jac=True, constraints=LinearConstraint(A, -0.02, 0.03))
    rows = fg.points @ A.T
    assert kept.success and kept.fun == pytest.approx(free.fun, rel=1e-5)
    assert rows.min() >= -0.02 - 1e-14 and rows.max() <= 0.03 + 1e-14
