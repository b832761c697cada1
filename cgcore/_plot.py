"""A picture of how runs converged."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from scipy.optimize import OptimizeResult

from cgcore._load import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(
    results: OptimizeResult | Mapping[str, OptimizeResult], ax: "Axes | None" = None
) -> "Axes":
    """Plot the gradient norm against evaluations. Needs the extra ``cgcore[plot]``.

    Parameters
    ----------
    results : OptimizeResult, or dict of them by label
        From runs with ``history=True``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        With one line for each run.
    """
    runs = {"": results} if isinstance(results, OptimizeResult) else results
    if not isinstance(runs, Mapping) or not runs:
        raise TypeError("results must be a result, or a non-empty dict of results by label")
    for label, result in runs.items():
        if not isinstance(result, Mapping) or "history" not in result:
            raise ValueError(f"results: the run {label!r} has no history; pass history=True")
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "plot_convergence")
        ax = pyplot.subplots(layout="constrained")[1]
    for label, result in runs.items():
        history = result["history"]
        ax.semilogy(
            history.nfev, history.gnorm, label=label, marker="o", markevery=[-1][: len(history)]
        )
    ax.set(xlabel="function evaluations", ylabel="gradient norm")
    ax.grid(alpha=0.3)
    if any(runs):
        ax.legend()
    return ax
