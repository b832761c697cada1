"""The result of a run."""

from scipy.optimize import OptimizeResult

from cgcore._core.objectives.driver import Driver
from cgcore._options.settings import Settings
from cgcore._result import REASONS, STATUS
from cgcore._result.messages import explain
from cgcore._types import make_result
from cgcore._warn import warn

LONG_RUN, MOST_SUGGESTED = 200, 5000  # iterations, and variables
PARTIAL_NOTE = "cgcore: the work so far is in the partial_result of this exception."


def build_result(driver: Driver) -> OptimizeResult:
    minimizer = driver.minimizer
    code, f, nit, nfev, njev, restarts = minimizer.summary()
    if code not in REASONS:
        raise RuntimeError("there is no result: an exception ended the run; call reset()")
    reason, status = REASONS[code], STATUS[code]
    x, gradient = driver.solution()
    return make_result(
        message=explain(reason, minimizer, driver.shape),
        success=status == 0,
        status=status,
        reason=reason,
        fun=f,
        x=x,
        jac=gradient,
        nit=nit,
        nfev=nfev,
        njev=njev,
        nrestart=restarts,
    )


def attach_partial(error: BaseException, result: OptimizeResult) -> None:
    error.partial_result = result  # type: ignore[attr-defined]
    if PARTIAL_NOTE not in getattr(error, "__notes__", ()):
        error.add_note(PARTIAL_NOTE)


def suits_dense(s: Settings, nit: int) -> bool:
    """Whether a run that has reached a cap was long, and small enough for a whole matrix."""
    is_plain = s.precond is None and s.comm is None and not (s.learns or s.dense or s.preset)
    return s.method == "scalcg" and is_plain and s.n <= MOST_SUGGESTED and nit >= LONG_RUN


def display(result: OptimizeResult) -> None:
    """What SciPy's CG does for disp=True."""
    if result.success:
        print(result.message)
    else:
        warn(result.message)
    print(f"         Current function value: {result.fun:f}")
    print(f"         Iterations: {result.nit:d}")
    print(f"         Function evaluations: {result.nfev:d}")
    print(f"         Gradient evaluations: {result.njev:d}")
