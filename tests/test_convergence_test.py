"""The one function that decides success, from a table."""

from math import inf

import pytest

from cgcore._core.minimizer.verdict import decide

CONTINUE, CONVERGED, IMPRECISE = range(3)
# At f = 1, a decrease matters from 1e-6 on.
PLAIN = {"f": 1, "fall": 100, "step": 1e-3, "noise": 1e-16, "error": 2e-15, "iterations": 10}
PLAIN |= {"stiffest": 100, "softest": 1, "soft_step": 1e-8, "variation": 1, "terms": 100}
PLAIN |= {"is_proposed": True, "has_stalled": False, "is_suspect": False}
PLAIN |= dict.fromkeys(("fatol", "trend", "promise", "found", "span", "drift"), 0)
STALLED = {"is_proposed": False, "has_stalled": True}
VANISHING = {"f": 1e-9, "found": 1e-10, "promise": 1e-10}
SETTLED = {"f": 1e-12, "found": 1e-12, "promise": 1e-12, "step": 1e-6}
VANISHED = {"promise": inf, "step": inf, "noise": 1e-30, "error": 2e-29}

TABLE = {
    "nothing is promised or found": ({}, CONVERGED),
    "a decrease that matters": ({"found": 1e-5}, CONTINUE),
    "one that does not": ({"found": 1e-7, "promise": 1e-7}, CONVERGED),
    "one within fatol": ({"found": 1e-3, "promise": 1e-3, "fatol": 1e-2}, CONVERGED),
    "f is mostly a constant": ({"found": 1e-7, "variation": 1e-3}, CONTINUE),
    "the run's own rate leaves more": ({"found": 1e-7, "trend": 1e-5}, CONTINUE),
    "a small decrease where f is not convex": ({"found": 1e-7, "is_suspect": True}, CONTINUE),
    "a short step excuses nothing": ({"found": 1e-5, "promise": 1e-5, "step": 1e-6}, CONTINUE),
    "unless it takes most of f": (SETTLED, CONVERGED),
    "but not in a narrow valley": (SETTLED | {"softest": 1e-6}, CONTINUE),
    "f still falls towards 0": (VANISHING, CONTINUE),
    "it has taken long over that": (VANISHING | {"iterations": 2000}, CONVERGED),
    "no length of run excuses more": ({**VANISHING, "iterations": 1e9, "found": 1e-7}, CONTINUE),
    "f is tiny beside its span": (VANISHING | {"span": 1e11}, CONVERGED),
    "a decrease within the noise": ({"found": 1.5e-6, "noise": 9e-7}, CONVERGED),
    "much promised and nothing found": ({"promise": 1e-3}, IMPRECISE),
    "a kink": ({"promise": inf, "step": inf}, IMPRECISE),
    "the noise explains the promise": ({**STALLED, "promise": 1e-15}, CONVERGED),
    "it does not": ({**STALLED, "promise": 1e-9}, IMPRECISE),
    "a trial bears it out": ({**STALLED, "promise": 1e-9, "found": 1e-9}, CONVERGED),
    "noise drowns f": ({**STALLED, "f": 1e20, "noise": 1e4, "error": 1e5}, IMPRECISE),
    "noise may hide a valley": ({"noise": 2e-3, "soft_step": 0.1}, IMPRECISE),
    "a point above the start": ({**STALLED, "fall": -1}, IMPRECISE),
    "no violation is left": ({**STALLED, "f": 0, "noise": 0, "promise": 1e-4}, CONVERGED),
    "f is down to its own noise": (VANISHED | {"f": 1e-30}, CONVERGED),
    "f is small, but well above its noise": (VANISHED | {"f": 1e-25}, IMPRECISE),
    "x runs away": ({"drift": 1e8}, IMPRECISE),
}


@pytest.mark.parametrize("case", TABLE)
def test_the_decision(case):
    changes, expected = TABLE[case]
    assert decide(PLAIN | changes) == expected


@pytest.mark.parametrize("case", [case for case in TABLE if "fall" not in TABLE[case][0]])
@pytest.mark.parametrize("fall", [1, 1e10, 1e100])
def test_it_does_not_depend_on_how_high_f_began(case, fall):
    changes, expected = TABLE[case]
    assert decide(PLAIN | changes | {"fall": fall}) == expected
