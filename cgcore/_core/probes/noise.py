"""Measures the noise of f from a table of differences along a line (More and Wild)."""

import math

import numpy as np

from cgcore._core.probes.site import Probes, Neighbourhood

# Uneven, so that rounding errors cannot fall into a pattern that the differences would cancel.
POSITIONS = np.array([0, 0.83, 2.11, 2.92, 4.23, 4.97, 6.17])
ORDER = 3
SPACING = 10  # in lengths over which the curvature changes f by one noise level
WIDENING = 30  # of the spacing, when values repeat: then f is quantised
LONGEST = 0.03  # of the size of x
MOST_TRIES = 7
AMPLITUDE = 2  # the noise level, in standard deviations


def measure_noise(site: Neighbourhood) -> Probes[float]:
    """The noise level, or 0 if none shows."""
    wavy = np.cos(np.arange(len(site.x)) ** 2 + 1.0)
    inward = np.where(site.upper - site.x < site.x - site.lower, -1.0, 1.0)
    step = (1.5 + wavy) / 2 * SPACING * math.sqrt(site.noise) * site.lengths
    step = np.where(site.lengths > 0, np.maximum(step, 64 * np.spacing(abs(site.x))), 0)
    roomy = np.minimum(site.upper - site.x, site.x - site.lower) > LONGEST * site.sizes
    step *= np.where(roomy, np.sign(wavy), inward)
    noise = 0.0
    for _ in range(MOST_TRIES):
        step = site.clip(step * 2 * POSITIONS[-1]) / (2 * POSITIONS[-1])
        rises = [0.0]
        for position in POSITIONS[1:]:
            rises.append((yield from site.rise(position * step)))
            if len(rises) == 3 and rises[1] == rises[2] == 0:
                break
        if not np.isfinite(rises).all():
            break
        if len(rises) == len(POSITIONS):
            noise = max(noise, AMPLITUDE * deviation(rises))
            if len(set(rises)) > len(rises) // 2 or noise > 0:
                break
        longer = np.minimum(WIDENING * abs(step), LONGEST * np.where(site.sizes, site.sizes, 1))
        if site.count(longer > abs(step)) == 0:
            break
        step = np.copysign(np.maximum(longer, abs(step)), step)
    return noise


def deviation(values: list[float]) -> float:
    """Of the noise: each divided difference of this order is noise alone, times a known factor."""
    table = np.eye(len(POSITIONS))
    for order in range(1, ORDER + 1):
        table = np.diff(table, axis=0) / (POSITIONS[order:] - POSITIONS[:-order])[:, None]
    samples = table @ values / np.linalg.norm(table, axis=1)
    return math.hypot(*samples) / math.sqrt(len(samples))
