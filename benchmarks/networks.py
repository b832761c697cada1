"""cgcore.torch.Scalcg beside torch.optim.LBFGS: the loss of a small network at equal calls.

Training amplifies rounding until single runs differ severalfold, so it takes many seeds.
"""

import itertools

import torch

import cgcore
from benchmarks import report
from benchmarks.harness import geometric_mean
from tests.test_torch import closure_for, network

CALLS, SEEDS = 300, 200


def least_loss(kind, seed, dtype, inputs):
    (model, x, y), losses = network(seed, dtype, inputs), []
    optimiser = kind(model.parameters(), line_search_fn="strong_wolfe")
    while len(losses) < CALLS:
        optimiser.step(closure_for(model, x, y, losses))
    return min(losses[:CALLS])


def main():
    torch.set_num_threads(1)
    rows = []
    for inputs, dtype in itertools.product((1, 3), ("float32", "float64")):
        ours, theirs = (
            [least_loss(kind, seed, getattr(torch, dtype), inputs) for seed in range(SEEDS)]
            for kind in (cgcore.torch.Scalcg, torch.optim.LBFGS)
        )
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
        lower = sum(ratio < 1 for ratio in ratios) / SEEDS
        rows.append([inputs, dtype, f"{geometric_mean(ratios):.2f}", f"{lower:.0%}"])
    header = ["Inputs", "Type", "Our loss over its", "Seeds on which ours is lower"]
    report.publish("benchmarks.md", "networks", report.table(header, rows))


if __name__ == "__main__":
    main()
