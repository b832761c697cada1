"""What the papers prove or print."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Convex, Logged, iterates, rosenbrock

import cgcore

EXACT = {"line_search": "exact"}
CONJUGATE = [
    *[("cg", {"beta": b}) for b in ("fr", "prp", "prp+", "fr-prp", "hs", "dy", "dai-liao")],
    *[("scg", {"beta": b}) for b in ("perry", "prp", "fr")],
    *[("nscg", {"beta": b}) for b in ("perry", "fr")],
    *[("mcg", {"variant": variant}) for variant in (1, 2)],
    ("hager_zhang", {}),
    ("hu_storey", {}),
    ("scalcg", {"preset": "paper"}),
    ("scalcg", {"scaling": "spectral"}),
]
SEARCHES = ["wolfe", "strong-wolfe", "approximate-wolfe", "exact", "nonmonotone"]


def linear_cg(quadratic, count):
    x = quadratic.x0
    xs, r = [x], quadratic.load - quadratic.matrix @ x
    d = r
    for _ in range(count):
        step = r @ r / (d @ quadratic.matrix @ d)
        x, before, r = x + step * d, r, r - step * quadratic.matrix @ d
        d = r + r @ r / (before @ before) * d
        xs.append(x)
    return xs


@pytest.mark.parametrize(("name", "options"), CONJUGATE)
def test_exact_searches_retrace_linear_cg(name, options):
    q = Convex(15)
    xs, _ = iterates(getattr(cgcore, name), q, q.x0, 9, **EXACT, **options)
    assert_allclose(xs, linear_cg(q, 9), atol=1e-6)


@pytest.mark.parametrize("beta", ["hs", "prp"])
def test_ecg_retraces_linear_cg_on_its_model_and_plain_cg_does_not(beta):
    quadratic = Convex(15)
    least = quadratic(np.linalg.solve(quadratic.matrix, quadratic.load))[0]

    def model(x):
        f, g = quadratic(x)
        q, dq = 1 + (f - least) / 100, g / 100
        cosine = (1 - 0.3 * q) / q
        return np.arccos(cosine), dq / (q * q * np.sqrt(1 - cosine**2))

    expected = linear_cg(quadratic, 8)
    extended = iterates(cgcore.ecg, model, quadratic.x0, 8, beta=beta, **EXACT)[0]
    plain = iterates(cgcore.cg, model, quadratic.x0, 8, beta=beta, **EXACT)[0]
    assert_allclose(extended, expected, atol=1e-5)
    assert np.abs(plain - expected).max() > 1e-2


@pytest.mark.parametrize("variant", [1, 2])
@pytest.mark.parametrize(
    ("name", "n", "printed"),
    [("power", 100, 53), ("power", 1000, 178), ("tridia", 100, 77), ("tridia", 1000, 286)],
)
def test_mcg_matches_pans_table(name, n, printed, variant):
    p = cgcore.problems.get(name, n=n)
    result = cgcore.mcg(p.fg, p.x0, jac=True, preset="paper", variant=variant)
    assert result.success and result.nit == pytest.approx(printed, rel=0.05)


@pytest.mark.parametrize("preset", [None, "paper"])
def test_every_method_solves_power_and_rosenbrock(method, preset):
    problems = [cgcore.problems.get("power", n=300), cgcore.problems.get("rosenbrock")]
    for p in problems[: 1 if method is cgcore.bb else 2]:
        result = method(p.fg, p.x0, jac=True, preset=preset)
        assert result.success and result.fun < 1e-6


@pytest.mark.parametrize("search", SEARCHES)
def test_a_search_works_or_is_refused_with_the_reason(method, search):
    p = cgcore.problems.get("rosenbrock", n=10)
    takes_nonmonotone = method in (cgcore.gbb, cgcore.mcg, cgcore.hu_storey)
    if method is cgcore.bb or (search == "nonmonotone" and not takes_nonmonotone):
        with pytest.raises(ValueError, match=f"line_search='{search}' does not suit .*: it "):
            method(p.fg, p.x0, jac=True, line_search=search)
    else:
        assert method(p.fg, p.x0, jac=True, line_search=search, maxiter=50000).success


def test_every_call_is_counted(method):
    fun, jac, both = Logged(lambda x: rosenbrock(x)[0]), Logged(rosenbrock), Logged(rosenbrock)
    x0 = np.zeros(5)
    apart = method(fun, x0, jac=lambda x: jac(x)[1], maxiter=30)
    together = method(both, x0, jac=True, maxiter=30)
    assert (apart.nfev, apart.njev) == (len(fun.points), len(jac.points))
    assert together.nfev == together.njev == len(both.points)
    assert np.array_equal(apart.x, together.x)
    if method in (cgcore.gbb, cgcore.hager_zhang):  # some of their points need f alone
        assert apart.njev < apart.nfev
    if method in (cgcore.mcg, cgcore.hu_storey):  # their probes need g alone
        assert apart.nfev < apart.njev
