"""A PyTorch optimiser, in place of `torch.optim.LBFGS`. It needs the extra ``torch``."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import Bounds

from cgcore._load import import_extra
from cgcore._options import checks
from cgcore._options.bounds import read_bounds
from cgcore._options.catalogue import SCALCG
from cgcore._result import Reason
from cgcore._solver import Solver
from cgcore._types import Vector

torch = import_extra("torch", "torch", "cgcore.torch")
if TYPE_CHECKING:
    Optimizer: Any
else:
    Optimizer = torch.optim.Optimizer

__all__ = ["Scalcg"]

# A closure costs far more than a deep memory does. ROOM is in parameters times pairs.
FEWEST_PAIRS, MOST_PAIRS, ROOM = 10, 100, 4_000_000
DATA = bool, int, float, str, list, tuple, np.ndarray  # the options that a state dict holds
MOST_TRIALS = 25  # that a step may add to its calls to finish one iteration, as in LBFGS


class Scalcg(Optimizer):  # type: ignore[misc]
    """Minimise a closure's loss by `cgcore.scalcg`.

    Parameters
    ----------
    params : iterable of Tensor
        In one group, of any floating dtype and on any device. Frozen ones stay as they are. A
        complex number counts as its real part, followed by its imaginary part.
    lr, line_search_fn : optional
        Ignored: a line search always chooses the step.
    max_iter, max_eval : int, default 20 and ``max_iter * 5 // 4``
        The most iterations, and the most calls of the closure, in one `step`. As in LBFGS, the
        default `max_eval` gives way until the step has made one iteration.
    tolerance_grad : float, default 1e-7
        A step ends once no entry of the gradient is larger.
    tolerance_change : float, default 0
        Or once an iteration changes the loss by less.
    history_size : int, optional
        Another name for ``memory``. The default is LBFGS's 100, or fewer in a large model, so
        that they take at most 64 MB, but at least 10.
    **options
        Of `cgcore.scalcg`, such as ``memory="dense"``. ``bounds`` are for the parameters that
        are not frozen, flattened in their order.

    Notes
    -----
    The state of the first parameter holds ``n_iter`` and ``func_evals``, as in LBFGS, and
    ``reason``, the name of the `cgcore.Reason` for which the last step ended.
    """

    _solver: Solver | None = None
    _is_warm = False

    def __init__(
        self,
        params: Iterable[Any],
        lr: float = 1,
        max_iter: int = 20,
        max_eval: int | None = None,
        tolerance_grad: float = 1e-7,
        tolerance_change: float = 0,
        history_size: int | None = None,
        line_search_fn: str | None = None,
        **options: Any,
    ) -> None:
        max_iter = checks.COUNT("max_iter", max_iter)
        defaults = {
            "lr": lr,
            "max_iter": max_iter,
            "max_eval": default_calls(max_iter)
            if max_eval is None
            else checks.COUNT("max_eval", max_eval),
            "tolerance_grad": tolerance_grad,
            "tolerance_change": tolerance_change,
            "history_size": history_size,
            "line_search_fn": line_search_fn,
        }
        super().__init__(params, defaults)
        self._options = options
        if not any(map(torch.nn.parameter.is_lazy, self._params)):
            self._begin()

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """Raise `ValueError` for a second group, as LBFGS does."""
        if self.param_groups:
            raise ValueError("params must be one group: Scalcg has no options for each parameter")
        super().add_param_group(param_group)
        if not all(p.is_floating_point() or p.is_complex() for p in self._params):
            raise TypeError("params must be floating or complex tensors")

    @property
    def _params(self) -> list[Any]:
        """Loops that were written for LBFGS read ``state[_params[0]]``."""
        tensors: list[Any] = self.param_groups[0]["params"]
        return tensors

    def _form(self) -> tuple[Any, ...]:
        """What a solver is built for."""
        group = self.param_groups[0]
        free = [(id(p), p.shape, p.dtype) for p in group["params"] if p.requires_grad]
        return free, group["tolerance_grad"], group["history_size"]

    def _begin(self) -> Solver:
        group = self.param_groups[0]
        self._free = [p for p in group["params"] if p.requires_grad]
        if not self._free:
            raise ValueError("params has no tensor that requires a gradient")
        self._left: tuple[Vector, float] | None = None
        """Where the last step has left the model, and its loss there."""
        values: list[float] = []
        self._values, self._built_for = values, self._form()
        """The losses of the iterates of this step."""
        x = flatten(self._free)
        options = {"gtol": group["tolerance_grad"], "maxiter": np.inf, **self._options}
        if options.get("memory") is None:
            ample = max(FEWEST_PAIRS, min(MOST_PAIRS, ROOM // max(x.size, 1)))
            options["memory"] = ample if group["history_size"] is None else group["history_size"]
        if options.get("bounds") is not None:
            options["bounds"] = representable(options["bounds"], self._free)
        self._solver, self._is_warm = None, False  # The old one may hold a checkpoint.
        self._solver = Solver(
            x,
            callback=lambda intermediate_result: values.append(intermediate_result.fun),
            **options,
        )
        return self._solver

    def _record(self) -> dict[str, Any]:
        record: dict[str, Any] = self.state[self._params[0]]
        return record

    def _set(self, x: Vector) -> None:
        tensors = [as_real(p) for p in self._free]
        parts = torch.from_numpy(x).split([p.numel() for p in tensors])
        for p, part in zip(tensors, parts, strict=True):
            p.copy_(part.view_as(p).to(p.dtype))

    def _evaluate(self, closure: Callable[[], Any]) -> tuple[Any, float, Vector]:
        with torch.enable_grad():
            loss = closure()
        self._record()["func_evals"] += 1
        gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in self._free]
        return loss, float(loss.detach() if torch.is_tensor(loss) else loss), flatten(gradients)

    def step(self, closure: Callable[[], Any]) -> Any:
        """Take up to ``max_iter`` iterations, and leave the model at the best point found.

        Parameters
        ----------
        closure : callable
            It clears the gradients, computes the loss, calls ``backward`` and returns the loss.
            It may be another function at each step, as for another batch.

        Returns
        -------
        Tensor
            The loss before the step.
        """
        record = self._record()
        record.update({"n_iter": 0, "func_evals": 0} | record)
        first = None
        if any(map(torch.nn.parameter.is_lazy, self._params)):
            with torch.enable_grad():
                first = closure()  # It gives the parameters their shapes.
        solver = self._solver
        if solver is None or self._form() != self._built_for:
            solver = self._begin()
        with torch.no_grad():
            loss, f = self._open_step(solver, closure)
            try:
                record["reason"] = self._iterate(solver, closure, f).name
            finally:
                record["n_iter"] += len(self._values) - 1
                if np.isfinite(f):
                    best = solver.best
                    self._set(best.x)
                    self._left = flatten(self._free), best.fun
        return loss if first is None else first

    def _open_step(self, solver: Solver, closure: Callable[[], Any]) -> tuple[Any, float]:
        """If nothing has changed since the last step, its run simply goes on."""
        x, left, self._left = flatten(self._free), self._left, None
        if left is not None and np.array_equal(x, left[0]):
            loss, f, g = self._evaluate(closure)
            if f == left[1] and not solver.done:
                return loss, f
            solver.reset(x, keep_memory=True)
            solver.ask()
            solver.tell(f, g)
        else:
            if not solver._run.is_resuming():
                solver.reset(x, keep_memory=self._is_warm)
            while True:
                self._set(solver.ask())  # which the bounds or a checkpoint may have moved
                loss, f, g = self._evaluate(closure)
                solver.tell(f, g)
                if solver.done or not solver._run.is_resuming():
                    break
        self._is_warm = True
        return loss, f

    def _iterate(self, solver: Solver, closure: Callable[[], Any], f: float) -> Reason:
        group, values, calls = self.param_groups[0], self._values, 1
        values[:] = [f]
        extra = MOST_TRIALS * (group["max_eval"] == default_calls(group["max_iter"]))
        while not solver.done:
            if len(values) > group["max_iter"]:
                return Reason.MAXITER
            if len(values) > 1 and abs(values[-1] - values[-2]) < group["tolerance_change"]:
                return Reason.FTOL
            if calls >= group["max_eval"] + extra * (len(values) == 1):
                return Reason.MAXFUN
            self._set(solver.ask())
            try:
                _, f, g = self._evaluate(closure)
            except BaseException:
                solver.tell(np.nan, np.nan)  # so that a later step can go on
                raise
            solver.tell(f, g)
            calls += 1
        return Reason(solver.result["reason"])

    def state_dict(self) -> dict[str, Any]:
        """Return the options, the counters, and the memory as float64 tensors.

        Options that are no data, such as a function for `precond`, are left out.
        """
        saved: dict[str, Any] = super().state_dict()
        options = {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in self._options.items()
        }
        if options.get("bounds") is not None and self._solver is not None:
            box = representable(options["bounds"], self._free)
            options["bounds"] = np.c_[box.lb, box.ub]
        saved["options"] = {
            name: torch.tensor(value) if isinstance(value, np.ndarray) else value
            for name, value in options.items()
            if name != "checkpoint" and (value is None or type(value) in DATA)
        }
        return saved | self._memory()

    def _memory(self) -> dict[str, Any]:
        if self._solver is None or not self._is_warm:
            return {}
        theta, tables = self._solver._run.export_memory()
        memory = {name: torch.from_numpy(table) for name, table in tables.items()}
        return {"memory": memory | {"theta": theta}}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take the options, the counters and the memory from `state_dict`."""
        before = self.param_groups[0]
        loaded: dict[str, Any] = {}

        def set_aside(_: object, given: dict[str, Any]) -> dict[str, Any]:
            """PyTorch would take the reason for a sequence, and garble it. This is the last hook
            before the load, so the user's have seen and changed the whole state."""
            loaded.update(given)
            return given | {"state": {}}

        def take_up(_: object) -> None:
            self.param_groups[0].update(before | self.param_groups[0])
            self._load(loaded)

        if not hasattr(self, "register_load_state_dict_pre_hook"):  # PyTorch 2.0 has no hooks.
            super().load_state_dict(set_aside(self, state_dict))
            take_up(self)
            return
        with (
            self.register_load_state_dict_pre_hook(set_aside),
            self.register_load_state_dict_post_hook(take_up, prepend=True),
        ):
            super().load_state_dict(state_dict)

    def _load(self, state_dict: dict[str, Any]) -> None:
        self._record().update(state_dict["state"].get(0, {}))
        self._options = self._options | {
            name: value.cpu().numpy() if torch.is_tensor(value) else value
            for name, value in state_dict.get("options", {}).items()
        }
        self._solver = None
        if (memory := state_dict.get("memory")) is not None:
            self._restore(memory)

    def _restore(self, memory: dict[str, Any]) -> None:
        solver = self._begin()
        tables = {
            name: table.cpu().double().numpy() for name, table in memory.items() if name != "theta"
        }
        solver._run.restore_memory(
            memory["theta"], tables, lambda x: solver.reset(x, keep_memory=True)
        )
        self._is_warm = True

    def __getstate__(self) -> dict[str, Any]:
        """A copy takes no checkpoint along, since two runs cannot share one."""
        options = {name: value for name, value in self._options.items() if name != "checkpoint"}
        return {**super().__getstate__(), "_options": options, **self._memory()}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__({name: value for name, value in stored.items() if name != "memory"})
        if "memory" in stored:
            self._restore(stored["memory"])


def default_calls(max_iter: Any) -> Any:
    return max(2, max_iter + max_iter // 4) if max_iter < np.inf else max_iter


def representable(bounds: Any, tensors: list[Any]) -> Bounds:
    """The bounds, rounded inward to each tensor's dtype, so that no rounded point leaves them."""
    tensors = [as_real(tensor) for tensor in tensors]
    sizes = [tensor.numel() for tensor in tensors]
    box = read_bounds(SCALCG, bounds, (sum(sizes),))
    assert box is not None
    sides = []
    for side, inward in ((box.lower, np.inf), (box.upper, -np.inf)):
        parts = []
        for exact, tensor in zip(
            torch.tensor(side[0]).expand(sum(sizes)).split(sizes), tensors, strict=True
        ):
            rounded = exact.to(tensor.dtype)
            is_outside = rounded.double() < exact if inward > 0 else rounded.double() > exact
            parts.append(
                torch.where(
                    is_outside, rounded.nextafter(torch.full_like(rounded, inward)), rounded
                )
            )
        sides.append(flatten(parts))
    return Bounds(np.minimum(*sides), sides[1])  # They cross if no such number lies between them.


def as_real(tensor: Any) -> Any:
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def flatten(tensors: list[Any]) -> Vector:
    dense = (t.to_dense() if t.is_sparse else t for t in tensors)
    parts = [as_real(t.detach()).reshape(-1).cpu() for t in dense]
    flat: Vector = torch.cat([part.double() for part in parts]).numpy()
    return flat
