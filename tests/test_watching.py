"""The history, the progress bar and the plot."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import START, Logged, rosenbrock

import cgcore


def test_history(method):
    fg = Logged(rosenbrock)
    result = method(fg, START, jac=True, history=True, return_all=True)
    history, xs = result.history, np.array(result.allvecs)
    assert list(history.nit) == list(range(result.nit + 1))
    assert list(history.fun) == [rosenbrock(x)[0] for x in xs]
    assert_allclose(
        history.step[1:], np.linalg.norm(np.diff(xs, axis=0), axis=1), rtol=4, atol=1e-9
    )
    assert (
        history.nfev[0] == 1
        and history.nfev[-1] <= result.nfev
        and (np.diff(history.time) >= 0).all()
    )
    assert "history" not in method(fg, START, jac=True)


def test_progress(capsys):
    pytest.importorskip("tqdm")
    result = cgcore.scalcg(rosenbrock, START, jac=True, progress=True)
    shown = capsys.readouterr().err
    assert f"{result.nit}it" in shown and f"f={result.fun:.9g}, |g|=" in shown
    cgcore.solve_many(rosenbrock, [START] * 3, jac=True, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_plot_convergence():
    pytest.importorskip("matplotlib").use("agg")
    runs = {
        m.__name__: m(rosenbrock, START, jac=True, history=True) for m in (cgcore.cg, cgcore.gbb)
    }
    ax = cgcore.plot_convergence(runs)
    assert [text.get_text() for text in ax.get_legend().texts] == ["cg", "gbb"]
    assert np.array_equal(ax.lines[1].get_ydata(), runs["gbb"].history.gnorm)
    assert cgcore.plot_convergence(runs["cg"], ax=ax) is ax and len(ax.lines) == 3
    with pytest.raises(ValueError, match="history=True"):
        cgcore.plot_convergence({"cg": cgcore.cg(rosenbrock, START, jac=True)})


def test_a_missing_extra_is_named(monkeypatch):
    result = cgcore.cg(rosenbrock, START, jac=True, history=True)
    for module in ("tqdm.auto", "matplotlib.pyplot", "mpi4py.MPI"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"cgcore\[plot\]"):
        cgcore.plot_convergence(result)
    comm = SimpleNamespace(Allreduce=None)
    for extra, options in [("progress", {"progress": True}), ("mpi", {"comm": comm})]:
        with pytest.raises(ImportError, match=rf"cgcore\[{extra}\]"):
            cgcore.cg(rosenbrock, START, jac=True, **options)
