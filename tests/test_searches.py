"""The line searches alone, on the six functions of More and Thuente (1994)."""

import math

import pytest

from cgcore._core.searches import ApproximateWolfe, Exact, Nonmonotone, StrongWolfe, WeakWolfe


def rational(a):
    return -a / (a * a + 2), (a * a - 2) / (a * a + 2) ** 2


def quintic(a):
    a += 0.004
    return a**5 - 2 * a**4, 5 * a**4 - 8 * a**3


def wavy(a):
    beta, wave = 0.01, 39 * math.pi / 2
    f, slope = abs(a - 1), math.copysign(1, a - 1)
    if f < beta:
        f, slope = (a - 1) ** 2 / (2 * beta) + beta / 2, (a - 1) / beta
    return f + (1 - beta) / wave * math.sin(wave * a), slope + (1 - beta) * math.cos(wave * a)


def yanai(first, second):
    def phi(a):
        u, v = math.hypot(1, first) - first, math.hypot(1, second) - second
        left, right = math.hypot(1 - a, second), math.hypot(a, first)
        return u * left + v * right, u * (a - 1) / left + v * a / right

    return phi


FUNCTIONS = [rational, quintic, wavy, yanai(1e-3, 1e-3), yanai(1e-2, 1e-3), yanai(1e-3, 1e-2)]
CONSTANTS = [(1e-3, 0.1), (0.1, 0.1), (0.1, 0.1), (1e-3, 1e-3), (1e-3, 1e-3), (1e-3, 1e-3)]


@pytest.mark.parametrize("first", [1e-10, 1e-3, 1e-1, 1e1, 1e3, 1e10])
@pytest.mark.parametrize("index", range(6))
class TestMoreThuente:
    def outcome(self, search, index, first, most=60):
        """The mean slope over the step, and the slope at its end, as shares of the first slope."""
        phi, calls = FUNCTIONS[index], []
        f0, slope0 = phi(0)
        step = search.run(lambda a: calls.append(a) or phi(a), first, noise=1e-14 * abs(f0))
        assert step > 0 and len(calls) <= most
        f, slope = phi(step)
        return (f - f0) / (step * slope0), slope / slope0

    def test_strong_wolfe(self, index, first):
        c1, c2 = CONSTANTS[index]
        decrease, slope = self.outcome(StrongWolfe(c1, c2), index, first)
        assert decrease >= c1 and abs(slope) <= c2

    def test_weak_wolfe(self, index, first):
        decrease, slope = self.outcome(WeakWolfe(1e-4, 0.9), index, first)
        assert decrease >= 1e-4 and slope <= 0.9

    @pytest.mark.parametrize("fits", [False, True])
    def test_approximate_wolfe(self, index, first, fits):
        # On the quintic's wall each secant step fails, so two trials only halve the bracket.
        most = 2 * math.log2(first) + 8 if (index, first) == (1, 1e10) else 60
        decrease, slope = self.outcome(ApproximateWolfe(0.1, 0.9, fits), index, first, most)
        assert slope <= 0.9 and (decrease >= 0.1 or (slope >= -0.8 and decrease > -1e-3))

    def test_exact(self, index, first):
        decrease, slope = self.outcome(Exact(1e-10, 1e-6), index, first)
        # The quintic starts at a slope of -5e-7, a millionth of which is near rounding.
        assert decrease > 0 and abs(slope) <= (0.1 if index == 1 else 1e-6)

    def test_nonmonotone(self, index, first):
        search = Nonmonotone(1e-4, 10)
        step = search.run(FUNCTIONS[index], first)
        (f0, slope0), f = FUNCTIONS[index](0), FUNCTIONS[index](step)[0]
        assert 0 < step <= first and f <= f0 + 1e-4 * step * slope0


def parabola(lift=0.0):
    return lambda a: (lift + (a - 3) ** 2, 2 * (a - 3))


SEARCHES = [
    StrongWolfe(1e-4, 0.1),
    WeakWolfe(1e-4, 0.1),
    ApproximateWolfe(0.01, 0.1),
    Exact(0, 1e-6),
]


def test_weak_wolfe_interpolates_once_more_after_a_short_first_trial():
    assert WeakWolfe(1e-4, 0.9).run(parabola(), 1.0) == pytest.approx(3)  # 2/3 of the slope left
    assert WeakWolfe(1e-4, 0.9).run(parabola(), 2.0) == 2  # 1/3 left


def test_nonmonotone_accepts_a_rise_only_within_its_window():
    for window, accepted in [(1, True), (0, False)]:
        search = Nonmonotone(1e-4, window)
        search.run(parabola(100), 1.0)
        assert (search.run(parabola(), 7.0) == 7) is accepted


@pytest.mark.parametrize("search", SEARCHES)
class TestHardLines:
    def test_steps_back_from_nan(self, search):
        step = search.run(lambda a: parabola()(a) if a < 4 else (math.nan, math.nan), 1e30)
        assert 2.7 <= step < 4

    def test_slopes_lead_where_f_is_flat(self, search):
        assert 2.7 <= search.run(parabola(1e30), 0.01, noise=1e20) <= 3 * (2 - 2e-4)

    def test_keeps_to_its_limit(self, search):
        assert search.run(parabola(), 0.01, limit=0.5) == 0.5

    def test_gives_up_on_an_endless_slope(self, search):
        assert search.run(lambda a: (-a, -1.0), 1.0) is None
