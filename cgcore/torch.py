"""A PyTorch optimiser, in place of `torch.optim.LBFGS`. It needs the extra ``torch``."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._checkpoint import state
from cgcore._load import import_extra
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


class Scalcg(Optimizer):  # type: ignore[misc]
    """Minimise a closure's loss by `cgcore.scalcg`.

    Parameters
    ----------
    params : iterable of Tensor
        In one group, of any real floating dtype and on any device. Frozen ones stay as they are.
    lr, line_search_fn : optional
        Ignored: a line search always chooses the step.
    max_iter, max_eval : int, default 20 and ``max_iter * 5 // 4``
        The most iterations, and the most calls of the closure, in one `step`.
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
    """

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
        defaults = {
            "lr": lr,
            "max_iter": max_iter,
            "max_eval": max(2, max_iter * 5 // 4) if max_eval is None else max_eval,
            "tolerance_grad": tolerance_grad,
            "tolerance_change": tolerance_change,
        }
        super().__init__(params, defaults)
        if len(self.param_groups) != 1:
            raise ValueError("params must be one group: Scalcg has no options for each parameter")
        if not all(p.is_floating_point() for p in self.param_groups[0]["params"]):
            raise TypeError("params must be real floating tensors; see torch.view_as_real")
        self._options = {"memory": history_size, "maxiter": np.inf, **options}
        self._begin()

    def _begin(self) -> None:
        self._free = [p for p in self.param_groups[0]["params"] if p.requires_grad]
        if not self._free:
            raise ValueError("params has no tensor that requires a gradient")
        self._values: list[float] = []
        """Of the iterates of this step."""
        self._left: tuple[Vector, float] | None = None
        """Where the last step has left the model, and its loss there."""
        self._gtol = self.param_groups[0]["tolerance_grad"]
        x, options = flatten(self._free), {"gtol": self._gtol, **self._options}
        if options["memory"] is None:
            options["memory"] = max(FEWEST_PAIRS, min(MOST_PAIRS, ROOM // max(x.size, 1)))
        self._solver = Solver(x, callback=self._note, **options)
        self._is_warm = False

    def _note(self, intermediate_result: OptimizeResult) -> None:
        self._values.append(intermediate_result.fun)

    def _set(self, x: Vector) -> None:
        parts = torch.from_numpy(x).split([p.numel() for p in self._free])
        for p, part in zip(self._free, parts, strict=True):
            p.copy_(part.view_as(p).to(p.dtype))

    def _evaluate(self, closure: Callable[[], Any]) -> tuple[Any, float, Vector]:
        with torch.enable_grad():
            loss = closure()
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
        group = self.param_groups[0]
        free = [id(p) for p in group["params"] if p.requires_grad]
        if free != [id(p) for p in self._free] or group["tolerance_grad"] != self._gtol:
            self._begin()
        with torch.no_grad():
            loss, f = self._open_step(closure)
            try:
                self._iterate(closure, f)
            finally:
                if np.isfinite(f):
                    best = self._solver.best
                    self._set(best.x)
                    self._left = flatten(self._free), best.fun
        return loss

    def _open_step(self, closure: Callable[[], Any]) -> tuple[Any, float]:
        """If nothing has changed since the last step, its run simply goes on."""
        x, left, self._left = flatten(self._free), self._left, None
        if left is not None and np.array_equal(x, left[0]):
            loss, f, g = self._evaluate(closure)
            if f == left[1] and not self._solver.done:
                return loss, f
            self._solver.reset(x, keep_memory=True)
            self._solver.ask()
        else:
            self._solver.reset(x, keep_memory=self._is_warm)
            self._set(self._solver.ask())  # which the bounds may have moved
            loss, f, g = self._evaluate(closure)
        self._solver.tell(f, g)
        self._is_warm = True
        return loss, f

    def _iterate(self, closure: Callable[[], Any], f: float) -> None:
        group, self._values = self.param_groups[0], [f]
        for _ in range(group["max_eval"] - 1):
            values = self._values
            change = abs(values[-1] - values[-2]) if len(values) > 1 else np.inf
            if (
                self._solver.done
                or len(values) > group["max_iter"]
                or change < group["tolerance_change"]
            ):
                return
            self._set(self._solver.ask())
            try:
                _, f, g = self._evaluate(closure)
            except BaseException:
                self._solver.tell(np.nan, np.nan)  # so that a later step can go on
                raise
            self._solver.tell(f, g)

    def state_dict(self) -> dict[str, Any]:
        """Return the options, and the memory as float64 tensors."""
        saved: dict[str, Any] = super().state_dict()
        if self._is_warm:
            numbers, _, rows = state.export(self._solver._run.driver)
            names = state.VECTORS + state.TABLES
            saved["memory"] = {name: torch.from_numpy(np.array([*rows(name)])) for name in names}
            saved["memory"]["theta"] = numbers["theta"]
        return saved

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take the options and the memory from `state_dict`."""
        super().load_state_dict({k: v for k, v in state_dict.items() if k != "memory"})
        self._begin()
        if (memory := state_dict.get("memory")) is None:
            return
        driver = self._solver._run.driver
        tables = {
            name: memory[name].cpu().double().numpy() for name in state.VECTORS + state.TABLES
        }
        if (
            any(t.size and t.shape[1:] != driver.shape for t in tables.values())
            or len(tables["matrix"]) > driver.shape[0]
        ):
            raise ValueError("state_dict is for another number of parameters than these")
        state.restore(
            driver,
            memory["theta"],
            lambda name: map(np.ascontiguousarray, tables[name]),
            lambda x: self._solver.reset(x, keep_memory=True),
        )
        self._is_warm = True


def flatten(tensors: list[Any]) -> Vector:
    parts = [(t.to_dense() if t.is_sparse else t).detach().reshape(-1).cpu() for t in tensors]
    flat: Vector = torch.cat([part.double() for part in parts]).numpy()
    return flat
