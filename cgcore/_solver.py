"""A solver whose loop the caller owns."""

import threading
from collections.abc import Callable
from types import TracebackType
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from cgcore._methods import find_method, scalcg
from cgcore._options import checks
from cgcore._options.bounds import Box, read_bounds
from cgcore._types import Callback, Fun, Jac, Vector
from cgcore._warn import warn


class NonBlockingLock:
    """Lets one call in at a time, and refuses a second rather than let it wait."""

    def __init__(self) -> None:
        self.lock = threading.Lock()

    def __enter__(self) -> None:
        if not self.lock.acquire(blocking=False):
            raise RuntimeError(
                "this Solver is in use, by another thread or by the call that led here; "
                "make one Solver for each"
            )

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.lock.release()


class Solver:
    """A minimiser that is stepped by its caller, and can be reused.

    It computes the same bits as the one-call form with ``jac=True``.

    Parameters
    ----------
    x0 : array_like
        The start. It is copied.
    method : callable, default `scalcg`
        One of cgcore's methods.
    callback : callable, optional
        As for the method.
    **options
        The method's options, `bounds` among them.

    Examples
    --------
    >>> import cgcore
    >>> from scipy.optimize import rosen, rosen_der
    >>> solver = cgcore.Solver([-1.2, 1.0])
    >>> while not solver.done:
    ...     x = solver.ask()
    ...     solver.tell(rosen(x), rosen_der(x))
    >>> solver.result.x.round(4)
    array([1., 1.])
    """

    def __init__(
        self,
        x0: ArrayLike,
        method: Callable[..., OptimizeResult] = scalcg,
        *,
        callback: Callback = None,
        **options: Any,
    ) -> None:
        from cgcore._run.run import Run  # It would double the time of importing cgcore.

        self._run = Run(find_method(method), x0, callback, options)
        self._lock = NonBlockingLock()
        self._asked = False
        self._result: OptimizeResult | None = None

    @property
    def done(self) -> bool:
        """Whether the run has stopped, for any reason."""
        return self._run.driver.done

    @property
    def result(self) -> OptimizeResult:
        """The outcome, once `done`; before that, reading it raises `RuntimeError`."""
        with self._lock:
            return self._conclude()

    @property
    def best(self) -> OptimizeResult:
        """The best point so far, with ``x``, ``fun``, ``nit``, ``nfev`` and ``njev``.

        A callback or another thread may read it too. Before the first finite value, that raises
        `RuntimeError`.
        """
        if (best := self._run.best()) is None:
            raise RuntimeError("there is no best point until a finite value has been told")
        return best

    def ask(self) -> Vector:
        """Return the next point to evaluate.

        Returns
        -------
        ndarray
            In the shape of `x0`. It is yours to keep or overwrite.

        Raises
        ------
        RuntimeError
            If the run is done, or the last point has not been answered.
        """
        with self._lock:
            if self.done:
                raise RuntimeError("ask() was called when done; read result, or call reset()")
            if self._asked:
                raise RuntimeError("ask() was called twice; tell() the last point's values first")
            self._asked = True
            return self._run.driver.ask()

    def tell(self, f: ArrayLike, g: ArrayLike) -> None:
        """Give the value and the gradient at the point from `ask`.

        Parameters
        ----------
        f : float
            NaN or inf, for a point that cannot be evaluated, makes the search step back.
        g : array_like
            Not read after this call, nor if `f` is not finite.

        Raises
        ------
        RuntimeError
            If no point is waiting for its values.
        """
        with self._lock:
            if not self._asked or self.done:
                raise RuntimeError("tell() was called with no point waiting; call ask() first")
            self._run.tell(f, g)
            self._asked = False
            if self.done:
                self._conclude()

    def solve(self, fun: Fun, args: Any = (), *, jac: Jac = None) -> OptimizeResult:
        """Run the loop to its end, from wherever it stands.

        After an exception from `fun`, calling this again carries on.

        Parameters
        ----------
        fun, args, jac
            As for the method.

        Returns
        -------
        OptimizeResult
            The same as `result`.
        """
        with self._lock:
            if self._result is not None:
                warn(
                    "this Solver has finished, so solve() returns its last result without calling "
                    "fun; call reset() first to solve another problem",
                    RuntimeWarning,
                )
                return self._result
            self._asked = False
            self._run.solve(fun, jac, args)
            return self._conclude()

    def reset(self, x0: ArrayLike, keep_memory: bool = False, *, bounds: Any = None) -> None:
        """Begin another problem of the same size, in the same workspace.

        Parameters
        ----------
        x0 : array_like
            The new start.
        keep_memory : bool, default False
            Start from the curvature learnt so far, which helps if the new function is like the
            last. `scalcg` keeps its pairs and diagonal; other methods keep their step length.
        bounds : optional
            New bounds, in any form that `scalcg` takes. By default the last ones stay.
        """
        run = self._run

        def read() -> tuple[Vector, bool, Box | None]:
            start = checks.start(x0, run.settings.comm is not None)
            if start.shape != run.driver.shape:
                raise ValueError(f"x0 must keep its shape, {run.driver.shape}, not {start.shape}")
            box = run.box if bounds is None else read_bounds(run.method, bounds, start.shape)
            return start, checks.flag("keep_memory", keep_memory), box

        with self._lock:
            start, keep, box = run.ranks.together(read)
            run.ranks.agree(keep)
            run.change_bounds(box)
            run.start(start, keep)
            self._asked, self._result = False, None

    def _conclude(self) -> OptimizeResult:
        if not self.done:
            raise RuntimeError("there is no result until done is True")
        if self._result is None:
            self._result = self._run.finish()
        return self._result
