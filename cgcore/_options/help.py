"""Gives each method the docstring sections and the signature that all of them share."""

import inspect
from collections.abc import Callable
from typing import Any, get_args

from cgcore._options.catalogue import Method
from cgcore._options.resolve import known_options

ARGUMENTS = """\
fun : callable or compiled function
    The objective, ``fun(x, *args) -> f``. It may keep or overwrite `x`.
x0 : array_like
    The start, which is not changed. In a direct call it may have any shape.
args : tuple, default ()
    Further arguments of `fun` and `jac`.
jac : callable, True or str, optional
    ``jac(x, *args) -> g``; or True if `fun` returns ``(f, g)``. Without it, finite
    differences are used; a string chooses them as `diff` does.
gtol : float, optional
    Stop once the norm of the gradient is at most this. Without it, the run succeeds only once
    calls around x have found no decrease left that matters, in any units.
"""

SECTIONS = """
Returns
-------
OptimizeResult
    With ``x``, ``fun``, ``jac``, ``nit``, ``nfev``, ``njev``, ``nrestart``, ``status``,
    ``success``, ``message`` and ``reason``, a `Reason`. A run that does not succeed returns
    the best point that it found.

Other Parameters
----------------
callback : callable, optional
    ``callback(xk)`` or ``callback(intermediate_result)``, after each iteration. Raising
    `StopIteration` ends the run.
preset : {None, "paper"}, default None
    "paper" selects the published settings and stopping rule. Explicit options win over it.
tol : float, optional
    Stands for `gtol`.
norm : float, default inf
    The order of the norm that `gtol` tests.
scale_gtol : bool, default False
    Test against ``gtol * (1 + abs(f))``.
ftol : float, default 0
    Also stop once ``step * abs(g'd) <= ftol * abs(f)``.
fatol : float, optional
    A decrease of f below this does not matter. The run is proposed for its verification as soon
    as its model promises less. For a log-likelihood, 1e-3 is 0.05 standard errors.
maxiter : int, default max(1000, 200 n)
    The most iterations.
maxfun : int, optional
    The most calls of `fun`, finite differences included.
maxtime : float, optional
    Seconds after which no new point is evaluated.
line_search : str, optional
    "wolfe", "strong-wolfe", "approximate-wolfe", "exact" or "nonmonotone". By default the
    method's own.
c1, c2 : float, optional
    The constants of the decrease and curvature conditions.
max_step : float, optional
    The largest change of any coordinate in one iteration.
trial_step : {None, "unit", "previous"}, default None
    The first trial of each search: the method's own, 1, or as long as the last step.
x_scale : float or array_like, optional
    The typical size of each variable. By default it is found from `x0` and the objective.
diff : {None, "2-point", "3-point", "cs"}, default None
    Finite differences. None is forward, then central once forward is too coarse.
eps, finite_diff_rel_step : float or array_like, optional
    The step of the differences: absolute, or relative to ``abs(x)``.
workers : int or map-like callable, optional
    Processes that share the finite differences.
threads : int, optional
    The most threads for the solver's own passes over long vectors. By default, one for each core
    allowed, up to 8. The result does not depend on it.
disp : bool, default False
    Print what the run does when it is stuck or has stopped too soon, and a summary. Warn if it
    does not succeed.
return_all : bool, default False
    Add the iterates to the result, as ``allvecs``.
history : bool, default False
    Add ``history``, a record array of ``nit``, ``nfev``, ``njev``, ``fun``, ``gnorm``,
    ``step`` and ``time``, with a row for the start and for each iteration.
progress : bool, default False
    Show a progress bar. Needs the extra ``cgcore[progress]``.
inplace : bool, default False
    The objective is ``fun(x, g, *args) -> f``, and fills `g`.
checkpoint : path, optional
    The run saves itself there, and goes on from there if the file exists.
checkpoint_every : float, default 60
    The least seconds between two saves. At 0, every iteration is saved.
comm : mpi4py communicator, optional
    `x0` is this rank's slice; `fun` returns the global f and its own slice of g.
"""


def describe(function: Callable[..., Any], method: Method) -> None:
    """The function's own docstring ends with a Parameters section of its own options."""
    heading = "Parameters\n----------\n"
    own = inspect.cleandoc(function.__doc__ or "").replace(heading, heading + ARGUMENTS)
    function.__doc__ = own + "\n" + SECTIONS

    signature = inspect.signature(function)
    *positional, options = signature.parameters.values()
    types = get_args(options.annotation)[0].__annotations__
    named = [
        inspect.Parameter(
            name, options.KEYWORD_ONLY, default=option.default, annotation=types[name]
        )
        for name, option in known_options(method).items()
    ]
    rest = options.replace(annotation=options.empty)
    function.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=[*positional, *named, rest]
    )
