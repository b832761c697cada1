"""No variable moves by more than its own size, and a long way is still short work."""

import numpy as np
import pytest
from support import Logged, value

import cgcore


def remote(x, far=1e9):
    distance = np.hypot(1, x - far)
    return distance.sum(), (x - far) / distance


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("x0", [[0.0, 0.0], [1e-3, 2e-3], [50.0, -70.0]])
def test_the_first_trials_stay_near(method, jac, x0):
    fg = Logged(remote if jac else value(remote))
    x1 = method(fg, x0, jac=jac, maxiter=1).x

    def near(x):
        sizes = np.max([np.abs(x), np.abs(x0), np.equal(x0, 0)], axis=0)
        return (abs(np.array(fg.points) - x) <= sizes).all(axis=1)

    assert (near(x0) | near(x1) & (jac is None)).all()  # x1 has differences of its own


def test_the_first_step_does_not_land_on_0():
    fg = Logged(lambda x: (np.log1p(x @ x), 2 * x / (1 + x @ x)))
    cgcore.scalcg(fg, [1.0], jac=True, maxiter=1)
    assert fg.points[1][0] == pytest.approx(0.1)


def test_a_preset_keeps_its_steps():
    fg = Logged(remote)
    cgcore.scalcg(fg, [1e-3], jac=True, maxiter=1, preset="paper")
    assert fg.points[1][0] == pytest.approx(1.001)


def test_a_long_way_takes_a_few_dozen_iterations():
    far = cgcore.scalcg(remote, [1.0, 0.0], jac=True)
    assert far.success and far.nit < 60 and abs(far.x - 1e9).max() < 1e-2
    endless = cgcore.scalcg(lambda x: (x.sum(), np.ones(2)), [1.0, 0.0], jac=True)
    assert endless.reason is cgcore.Reason.UNBOUNDED and endless.nit < 48


@pytest.mark.parametrize("jac", [True, None])
def test_a_run_leaves_a_logarithmic_wall(jac):
    def fg(x):
        gap = 1000 - x[0]
        f = (x[1] - 2) ** 2 - x[0] - np.log(gap) if gap > 0 else np.inf
        return f, np.array([1 / gap - 1, 2 * x[1] - 4])

    with np.errstate(all="ignore"):
        result = cgcore.scalcg(fg if jac else value(fg), [1000 - 1e-12, 1], jac=jac)
    assert result.success and np.allclose(result.x, [999, 2], atol=1e-3, rtol=0)


def test_a_concave_quadratic_widens_the_limit_too():
    result = cgcore.scalcg(lambda x: (-x @ x, -2 * x), [1.0, 2.0], jac=True, bounds=[(0, 1e4)] * 2)
    assert result.success and (result.x == 1e4).all() and result.nit <= 6
