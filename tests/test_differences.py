"""Running without a gradient."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der
from support import CENTRE, START, Logged, assert_same_run, bowl, value

import cgcore


def test_every_method_solves_without_a_gradient(method):
    fun = Logged(value(bowl))
    result = minimize(fun, np.zeros(3, np.float32), method=method)
    assert result.success and result.nfev == len(fun.points)
    assert np.abs(bowl(result.x)[1]).max() <= 1.01e-5


@pytest.mark.parametrize("n", [2, 10, 30])
def test_forward_differences_turn_central_when_too_coarse(n):
    """Their error here, 1e-5, is a hundred times the tolerance."""
    result = cgcore.scalcg(rosen, np.zeros(n), gtol=1e-7)
    assert result.success and np.abs(rosen_der(result.x)).max() <= 1.1e-7
    assert result.nfev < 1.5 * n * result.njev + 100


def test_a_rejected_trial_costs_no_gradient():
    result = cgcore.cg(rosen, np.zeros(40), maxiter=30)
    assert result.njev == result.nit + 1 and result.nfev > 40 * result.njev + 2 * result.nit


@pytest.mark.parametrize(("scheme", "error"), [("2-point", 1e-4), ("3-point", 1e-7), ("cs", 1e-12)])
def test_schemes(scheme, error):
    first = cgcore.scalcg(rosen, START, jac=scheme, maxiter=0)
    assert_allclose(first.jac, rosen_der(START), atol=error, rtol=0)
    second = cgcore.scalcg(rosen, START, jac=scheme, maxiter=0, eps=1e-6)
    assert second.nfev == (5 if scheme == "3-point" else 3)
    result = minimize(rosen, START, method=cgcore.scalcg, options={"diff": scheme, "gtol": 1e-4})
    assert result.success and np.allclose(result.x, 1, atol=1e-3)


def test_the_users_steps():
    x0 = np.array([0.5, -20.0])
    for options, steps in [
        ({"eps": [1e-3, 1e-2]}, [1e-3, 1e-2]),
        ({"finite_diff_rel_step": 1e-3}, [5e-4, 2e-2]),
    ]:
        fun = Logged(rosen)
        cgcore.scalcg(fun, x0, maxiter=0, **options)
        assert_allclose(np.abs(fun.points[1:] - x0), np.diag(steps))


@pytest.mark.parametrize("offset", [1e3, 1e6, 1e9, 1e12, 1e18])
@pytest.mark.parametrize("diff", [None, "2-point"])
def test_differences_lost_in_rounding_are_no_success(offset, diff):
    result = cgcore.scalcg(lambda x: offset + rosen(x), START, diff=diff)
    if result.reason is cgcore.Reason.DECREMENT:
        assert rosen(result.x) <= max(1e-6, 10 * np.spacing(offset)) < 1
    elif result.success:
        assert np.abs(rosen_der(result.x)).max() < 1e-4
    else:
        assert result.reason is cgcore.Reason.PRECISION and "Supply a gradient" in result.message
    assert result.success or diff or offset > 1e6


@pytest.mark.parametrize("cast", [np.float32, float])
def test_a_float32_objective_is_no_false_success(cast):
    result = cgcore.scalcg(lambda x: cast(1 + bowl(x.astype(np.float32))[0]), np.ones(3))
    assert_allclose(result.x, CENTRE, atol=1e-2)
    assert not result.success or np.abs(bowl(result.x)[1]).max() < 1e-4


def test_a_constant_function_is_at_its_minimum():
    assert cgcore.scalcg(lambda x: 5.0, START).success


def scaled_rosen(x, scale):
    return scale * rosen(x)


def test_workers_change_nothing():
    sizes = []

    def mapper(function, points):
        points = list(points)
        sizes.append(len(points))
        return map(function, points)

    serial = cgcore.scalcg(scaled_rosen, START, (2.0,))
    for workers in (mapper, 2):
        shared = cgcore.scalcg(scaled_rosen, START, (2.0,), workers=workers)
        assert_same_run(serial, shared)
        assert shared.nfev == serial.nfev
    assert len(sizes) == serial.njev


def test_complex_steps_need_a_complex_function():
    with pytest.raises(TypeError, match="diff='cs' needs"):
        cgcore.scalcg(lambda x: rosen(x.real), START, diff="cs")


@pytest.mark.parametrize("diff", [None, "2-point", "3-point"])
def test_a_step_that_the_user_gives_is_kept(diff):
    fun = Logged(lambda x: np.cosh(np.rint((x[0] - 7e9) * 20) / 20 / 50))
    result = cgcore.scalcg(fun, [7e9 + 45], eps=0.5, diff=diff)
    assert abs(result.x[0] - 7e9) <= 0.5 and abs(fun.points[1] - fun.points[0]) == 0.5
    lifetime = cgcore.scalcg(
        lambda x: np.log(x[0] / 4.7e-6) ** 2, [2e-6], finite_diff_rel_step=1e-4, diff=diff
    )
    assert lifetime.x[0] == pytest.approx(4.7e-6, rel=2e-4)


@pytest.mark.skipif(sys.platform != "linux", reason="only there can workers be forked safely")
@pytest.mark.parametrize(
    ("guard", "change", "forked"),
    [
        ("__name__ == '__main__'", "", False),
        ("__name__ == '__main__'", "C = 3", True),
        ("True", "", True),
    ],
)
def test_workers_start_afresh_unless_only_a_fork_has_the_function(tmp_path, guard, change, forked):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, cgcore\nC, HOME = 2, os.getpid()\n"
        "def f(x):\n"
        "    os.write(1, b'fork ' * (os.getpid() != HOME and __name__ == '__main__'))\n"
        "    return ((x - C) ** 2).sum()\n"
        f"if {guard}:\n    {change}\n"
        "    assert abs(cgcore.scalcg(f, [1.0], workers=2).x - C) < 1e-4\n"
    )
    home = {"PYTHONPATH": str(Path(cgcore.__file__).parent.parent)}
    ran = subprocess.run(
        [sys.executable, script], capture_output=True, timeout=60, env=os.environ | home
    )
    assert ran.returncode == 0 and (b"fork" in ran.stdout) == forked, ran.stderr
