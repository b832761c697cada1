"""Real `.fit()` calls of scikit-learn and statsmodels, with and without `patch_scipy()`.

Every fit keeps its library's own options, and uses data that the library bundles.
"""

import contextlib
import warnings
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import statsmodels.api as sm
from scipy.optimize import _lbfgsb_py, _minimize
from sklearn import datasets, gaussian_process, linear_model, neighbors, neural_network
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.preprocessing import scale
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import report
from benchmarks.harness import geometric_mean, interleave, seconds

SAME = 1e-6  # of max(1, |f|): values this close are the same answer


def bundled(name, standardised=True, rows=None):
    features, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    return (scale(features) if standardised else features)[:rows], labels[:rows]


def scikit_learn():
    lm, gp, nn = linear_model, gaussian_process, neural_network
    diabetes, few = bundled("diabetes"), bundled("diabetes", rows=150)
    network = {"solver": "lbfgs", "random_state": 0}
    noisy = ConstantKernel() * RBF() + WhiteKernel()
    each = ConstantKernel() * Matern(np.ones(10), nu=2.5) + WhiteKernel()
    fits = {
        "logistic, breast cancer": (lm.LogisticRegression(), bundled("breast_cancer")),
        "logistic, wine": (lm.LogisticRegression(), bundled("wine")),
        "logistic, digits": (lm.LogisticRegression(), bundled("digits")),
        "logistic, raw iris": (lm.LogisticRegression(), bundled("iris", False)),
        "Poisson": (lm.PoissonRegressor(), diabetes),
        "gamma": (lm.GammaRegressor(), diabetes),
        "Tweedie": (lm.TweedieRegressor(power=1.5), diabetes),
        "positive ridge": (lm.Ridge(positive=True), diabetes),
        "Huber": (lm.HuberRegressor(), diabetes),
        "Gaussian process": (gp.GaussianProcessRegressor(noisy, normalize_y=True), few),
        "the same, 12 parameters": (gp.GaussianProcessRegressor(each, normalize_y=True), few),
        "Gaussian process classifier": (
            gp.GaussianProcessClassifier(ConstantKernel() * RBF()),
            bundled("breast_cancer", rows=150),
        ),
        "MLP, iris": (nn.MLPClassifier(**network), bundled("iris")),
        "MLP, digits": (nn.MLPClassifier(**network), bundled("digits")),
        "MLP, diabetes": (nn.MLPRegressor(**network), diabetes),
        "neighbourhood components": (neighbors.NeighborhoodComponentsAnalysis(), bundled("wine")),
    }
    return {name: partial(model.fit, *data) for name, (model, data) in fits.items()}


def statsmodels():
    def table(name):
        data = getattr(sm.datasets, name).load_pandas()
        return data.endog, sm.add_constant(data.exog)

    def series(name, column):
        return getattr(sm.datasets, name).load_pandas().data[column].to_numpy()

    nile, sunspots = series("nile", "volume"), series("sunspots", "SUNACTIVITY")
    gdp, tsa = np.log(series("macrodata", "realgdp")), sm.tsa
    sea = sm.datasets.elnino.load_pandas().data.to_numpy()[-12:, 1:].ravel()
    discrete = {
        "logit": sm.Logit(*table("spector")),
        "probit": sm.Probit(*table("spector")),
        "Poisson counts": sm.Poisson(*table("randhie")),
        "negative binomial": sm.NegativeBinomial(*table("randhie")),
        "multinomial logit": sm.MNLogit(*table("anes96")),
    }
    models = {
        "ARMA(2, 1)": tsa.SARIMAX(sunspots, order=(2, 0, 1), trend="c"),
        "ARIMA(1, 1, 1)": tsa.SARIMAX(100 * gdp, order=(1, 1, 1)),
        "seasonal AR": tsa.SARIMAX(sea, order=(1, 0, 0), seasonal_order=(0, 1, 1, 12)),
        "local level": tsa.UnobservedComponents(nile, "llevel"),
        "local linear trend": tsa.UnobservedComponents(100 * gdp, "lltrend"),
        "ETS": ETSModel(nile),
        "ETS, damped trend": ETSModel(100 * gdp, trend="add", damped_trend=True),
    }
    return {
        **{name: partial(m.fit, method="lbfgs", disp=0) for name, m in discrete.items()},
        **{name: partial(m.fit, disp=0) for name, m in models.items()},
        "Holt": tsa.Holt(100 * gdp, initialization_method="estimated").fit,
        "Holt-Winters": tsa.ExponentialSmoothing(sea, seasonal="add", seasonal_periods=12).fit,
    }


class Record(NamedTuple):
    calls: int
    value: float
    warned: bool


def run(fit, patched):
    """Watch the solver from the same seam that the patch uses."""
    results = []
    with contextlib.ExitStack() as stack:
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("always")
        if patched:
            stack.enter_context(cgcore.compat.patch_scipy())
        solve = _minimize._minimize_lbfgsb

        def watched(*args, **options):
            results.append(solve(*args, **options))
            return results[-1]

        for module in (_minimize, _lbfgsb_py):
            stack.enter_context(mock.patch.object(module, "_minimize_lbfgsb", watched))
        fit()
    # A Gaussian process also warns of a parameter near its bound, which is no failure to converge.
    warned = any(
        "Convergence" in w.category.__name__ and "close to the" not in str(w.message)
        for w in caught
    )
    return Record(sum(r.nfev for r in results), float(results[-1].fun), warned)


def excess(ours, theirs):
    return (ours.value - theirs.value) / max(1, abs(theirs.value))


def main():
    rows, calls, same, times, losses = [], [], [], [], []
    for name, fit in (scikit_learn() | statsmodels()).items():
        ours, theirs = run(fit, True), run(fit, False)
        taken = interleave({p: partial(seconds, run, fit, p) for p in (True, False)}, 3)
        calls.append(ours.calls / theirs.calls)
        times.append(taken[True] / taken[False])
        if abs(excess(ours, theirs)) <= SAME:
            same.append(calls[-1])
        elif ours.value > theirs.value:
            losses.append(f"{name} ends higher, by {excess(ours, theirs):.0e}")
        if ours.warned and not theirs.warned:
            losses.append(f"{name} has a new warning")
        counts = [f"{r.calls}{' (warned)' * r.warned}" for r in (ours, theirs)]
        rows.append([name, *counts, f"{excess(ours, theirs):+.0e}", f"{times[-1]:.2f}"])
    header = ["Fit", "Our calls", "L-BFGS-B's", "Our f less its f, relative", "Our time over its"]
    report.publish("tables.md", "libraries", report.table(header, rows))
    more = sum(ratio > 1 for ratio in calls)
    report.publish(
        "benchmarks.md",
        "libraries",
        f"Over {len(rows)} fits, the patch takes {geometric_mean(calls):.2f} of the calls and "
        f"{geometric_mean(times):.2f} of the time; {geometric_mean(same):.2f} of the calls on the "
        f"{len(same)} that reach the same value. It takes more calls on {more}. "
        f"Other losses: {'; '.join(losses) or 'none'}.",
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
