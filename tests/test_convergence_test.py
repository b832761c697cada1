"""The one function that decides success, from a table."""

from math import inf

import pytest

from cgcore._core.minimizer.stopping import decide

CONTINUE, CONVERGED, IMPRECISE = range(3)
# At f = 1 after a fall of 100, a decrease matters from 1e-6 on.
PLAIN = {"f": 1, "fall": 100, "step": 1e-3, "noise": 1e-16, "error": 2e-15}
PLAIN |= {"stiffest": 100, "softest": 1, "soft_step": 1e-8, "is_proposed": True, "is_whole": True}
PLAIN |= dict.fromkeys(("fatol", "effort", "has_stalled", "promise", "unseen", "found"), 0)
PLAIN |= {"drift": 0}
STEEP = {"is_proposed": False, "has_stalled": True}
VANISHING = {"f": 1e-6, "found": 1e-10, "promise": 1e-10, "is_whole": False}
VANISHED = {"promise": inf, "step": inf, "noise": 1e-30, "error": 2e-29}

PROPOSALS = {
    "a small step is proposed": ({"step": 1e-6, "promise": 1}, True),
    "so is one that promises little": ({"promise": 1e-9}, True),
    "however good the start was": ({"promise": 1e-9, "fall": 1e-9}, True),
    "a long one is not": ({"step": 0.5}, False),
    "nor one that promises much": ({"promise": 1e-3}, False),
    "unless that is within fatol": ({"step": 0.5, "promise": 1e-3, "fatol": 1e-2}, True),
    "after a veto a small step is not enough": ({"step": 1e-6, "promise": 1, "effort": 1}, False),
    "its promise must not matter": ({"step": 1e-6, "promise": 1e-9, "effort": 1}, True),
}
TABLE = {
    "a good start does not make more matter": ({"found": 1e-7, "fall": 1e-7}, CONVERGED),
    "a decrease within fatol": ({"found": 1e-3, "promise": 1e-3, "fatol": 1e-2}, CONVERGED),
    "nothing is promised or found": ({}, CONVERGED),
    "a decrease that matters": ({"found": 1e-5}, CONTINUE),
    "one that does not": ({"found": 1e-7, "promise": 1e-7}, CONVERGED),
    "many unseen directions make less matter": ({"found": 1e-7, "unseen": 100}, CONTINUE),
    "a vast fall excuses nothing": ({"found": 1e-5, "fall": 1e12}, CONTINUE),
    "a negligible step does": ({"found": 1e-5, "promise": 1e-5, "step": 1e-6}, CONVERGED),
    "but not in a narrow valley": ({"found": 1e-5, "step": 1e-6, "softest": 1e-6}, CONTINUE),
    "nor from part of a model": ({"found": 1e-5, "step": 1e-6, "is_whole": False}, CONTINUE),
    "f still falls towards 0": (VANISHING | {"effort": 1}, CONTINUE),
    "it has taken long over that": (VANISHING | {"effort": 3}, CONVERGED),
    "no effort excuses more": (VANISHING | {"effort": 1e3, "found": 1e-7}, CONTINUE),
    "a decrease within the noise": ({"found": 2e-6, "noise": 9e-7}, CONVERGED),
    "much promised and nothing found": ({"promise": 1e-3}, IMPRECISE),
    "a kink": ({"promise": inf, "step": inf}, IMPRECISE),
    "the noise explains the promise": ({**STEEP, "promise": 1e-15}, CONVERGED),
    "it does not": ({**STEEP, "promise": 1e-9}, IMPRECISE),
    "a trial bears it out": ({**STEEP, "promise": 1e-9, "found": 1e-9}, CONVERGED),
    "noise drowns f": ({**STEEP, "f": 1e20, "noise": 1e4, "error": 1e5}, IMPRECISE),
    "noise may hide a valley": ({"noise": 2e-3, "soft_step": 0.1}, IMPRECISE),
    "no valley is seen without a fall": (
        {"fall": 1e-16, "stiffest": 1e-20, "softest": 1e-20, "soft_step": 1},
        CONVERGED,
    ),
    "a point above the start": ({**STEEP, "fall": -1}, IMPRECISE),
    "no violation is left": ({**STEEP, "f": 0, "noise": 0, "promise": 1e-4}, CONVERGED),
    "f is down to its own noise": (VANISHED | {"f": 1e-30}, CONVERGED),
    "f is small, but well above its noise": (VANISHED | {"f": 1e-25}, IMPRECISE),
    "x runs away": ({"drift": 1e8}, IMPRECISE),
}


@pytest.mark.parametrize("case", TABLE)
def test_the_decision(case):
    changes, expected = TABLE[case]
    assert decide(PLAIN | changes)[1] == expected


@pytest.mark.parametrize("case", PROPOSALS)
def test_the_proposal(case):
    changes, expected = PROPOSALS[case]
    assert decide(PLAIN | changes)[0] == expected
