"""cgcore.torch.Scalcg against PyTorch itself. `make test-torch` runs these."""

import copy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds

import cgcore

torch = pytest.importorskip("torch")


def network(seed, dtype=torch.float64, inputs=3):
    torch.manual_seed(seed)
    layers = torch.nn.Linear(inputs, 12), torch.nn.Tanh(), torch.nn.Linear(12, 1)
    model, x = torch.nn.Sequential(*layers).to(dtype), torch.rand(200, inputs, dtype=dtype) * 2 - 1
    return model, x, torch.sin(3 * x[:, :1] * x[:, -1:])


def closure_for(model, x, y, losses):
    def closure():
        model.zero_grad()
        loss = ((model(x) - y) ** 2).mean()
        loss.backward()
        losses.append(loss.item())
        return loss

    return closure


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_short_steps_solve_an_ill_conditioned_regression(dtype):
    """Which takes a memory that carries over. `benchmarks.networks` has the race with LBFGS."""
    torch.manual_seed(0)
    x = torch.randn(200, 8, dtype=dtype) * torch.logspace(0, -2, 8, dtype=dtype)
    weights, model = torch.ones(8, 1, dtype=dtype), torch.nn.Linear(8, 1, bias=False).to(dtype)
    optimiser = cgcore.torch.Scalcg(model.parameters(), max_iter=2, max_eval=5)
    for _ in range(40):
        optimiser.step(closure_for(model, x, x @ weights, []))
    assert (model.weight - 1).abs().max() < 1e-2


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32, torch.float64])
def test_a_step_keeps_to_its_caps_and_ends_at_the_best_point(dtype):
    model, x, y = network(0, dtype)
    model[0].bias.requires_grad_(False)
    frozen, unused = model[0].bias.clone(), torch.ones(2, dtype=dtype, requires_grad=True)
    optimiser = cgcore.torch.Scalcg([*model.parameters(), unused], max_eval=7)
    for _ in range(3):
        losses = []
        first = optimiser.step(closure_for(model, x, y, losses))
        assert first.item() == losses[0] and len(losses) <= 7
        assert ((model(x) - y) ** 2).mean().item() == min(losses)
    assert torch.equal(frozen, model[0].bias) and (unused == 1).all()


def test_batches_may_change_and_bounds_hold():
    model, x, y = network(1)
    optimiser, losses = cgcore.torch.Scalcg(model.parameters(), bounds=Bounds(-0.4, 0.4)), []
    for batch in torch.arange(200).reshape(4, 50).repeat(2, 1):
        optimiser.step(closure_for(model, x[batch], y[batch], losses))
    assert losses[-1] < losses[0] and all(p.abs().max() <= 0.4 for p in model.parameters())


@pytest.mark.parametrize("memory", [None, "dense"])
def test_state_dict_carries_the_memory(memory, tmp_path):
    model, x, y = network(2)
    optimiser = cgcore.torch.Scalcg(model.parameters(), memory=memory)
    optimiser.step(closure_for(model, x, y, []))
    torch.save(optimiser.state_dict(), tmp_path / "state")
    second_losses = []
    for loads in (True, False):
        twin, losses = copy.deepcopy(model), []
        optimiser = cgcore.torch.Scalcg(twin.parameters(), memory=memory)
        if loads:
            optimiser.load_state_dict(torch.load(tmp_path / "state"))
        optimiser.step(closure_for(twin, x, y, losses))
        second_losses.append(losses[1])
    assert second_losses[0] < second_losses[1]


@pytest.mark.parametrize(("name", "options"), [("pairs", {}), ("dense", {"memory": "dense"})])
def test_state_dicts_of_release_2049865_load(name, options):
    """Each holds eight iterations on this quadratic. Never relax this test."""
    stored = torch.load(Path(__file__).parent / "pickles" / "2049865-torch.pt")[name]
    curvatures, second_losses = torch.logspace(0, 3, 6, dtype=torch.float64), []
    for loads in (True, False):
        w, losses = stored["weights"].clone().requires_grad_(), []
        optimiser = cgcore.torch.Scalcg([w], 1, 20, 25, 1e-7, 0, None, "strong_wolfe", **options)
        if loads:
            optimiser.load_state_dict(stored["optimiser"])
            assert optimiser.param_groups[0]["max_iter"] == 8

        def closure(w=w, losses=losses):
            w.grad = None
            losses.append((curvatures * w * w).sum())
            losses[-1].backward()
            return losses[-1]

        optimiser.step(closure)
        second_losses.append(losses[1])
    assert second_losses[0] < min(second_losses[1], losses[0])


def test_the_state_dict_of_release_c278b53_loads_with_its_options():
    """It holds eight iterations on this quadratic, within bounds. Never relax this test."""
    stored = torch.load(Path(__file__).parent / "pickles" / "c278b53-torch.pt")
    curvatures = torch.logspace(0, 3, 6, dtype=torch.float64)
    w = stored["weights"].clone().requires_grad_()
    optimiser = cgcore.torch.Scalcg([w])
    optimiser.load_state_dict(stored["optimiser"])
    assert optimiser.state_dict()["options"]["memory"] == 7 and optimiser.state[w]["n_iter"] == 8

    def closure():
        w.grad = None
        (loss := (curvatures * w * w).sum()).backward()
        return loss

    optimiser.step(closure)
    assert (w == 0.001).all()


@pytest.mark.parametrize("max_iter", [1, 2])
def test_each_short_step_on_a_new_batch_moves_the_model_and_is_counted(max_iter):
    model, x, y = network(0)
    optimiser, losses = cgcore.torch.Scalcg(model.parameters(), max_iter=max_iter), []
    for rows in torch.arange(200).split(20):
        before = model[0].weight.clone()
        optimiser.step(closure_for(model, x[rows], y[rows], losses))
        assert not torch.equal(model[0].weight, before)
    state = optimiser.state[model[0].weight]
    assert state["func_evals"] == len(losses) and 10 <= state["n_iter"] <= 10 * max_iter
    assert state["reason"] in cgcore.Reason.__members__


def test_a_second_group_is_refused():
    optimiser = cgcore.torch.Scalcg(network(0)[0].parameters())
    with pytest.raises(ValueError, match="group"):
        optimiser.add_param_group({"params": network(1)[0].parameters()})


def test_float32_stays_within_bounds_that_a_state_dict_carries():
    weights = torch.zeros(2, requires_grad=True)
    optimiser = cgcore.torch.Scalcg([weights])
    optimiser.load_state_dict(cgcore.torch.Scalcg([weights], bounds=Bounds(-0.1, 0.1)).state_dict())

    def closure():
        optimiser.zero_grad()
        loss = weights[0] - weights[1]
        loss.backward()
        return loss

    optimiser.step(closure)
    assert all(0.0999 < abs(weight) <= 0.1 for weight in weights.tolist())


def test_complex_parameters_beside_real_ones():
    z, r = (
        torch.zeros(2, dtype=torch.complex128, requires_grad=True),
        torch.zeros(1).requires_grad_(),
    )
    target = torch.tensor([1 + 2j, -3j], dtype=z.dtype)
    optimiser = cgcore.torch.Scalcg([z, r], bounds=Bounds(-2.5, 9))

    def closure():
        optimiser.zero_grad()
        loss = (z.conj() - target.conj()).abs().square().sum() + (r - 4).square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    assert (z - torch.tensor([1 + 2j, -2.5j])).abs().max() < 1e-5 and abs(r.item() - 4) < 1e-5
    assert optimiser.state[optimiser._params[0]]["n_iter"] > 0


@pytest.mark.skipif(torch.__version__ < "2.1", reason="the hooks came with PyTorch 2.1")
def test_load_hooks_see_the_state_and_numpy_options_are_kept():
    p, seen = torch.zeros(2, requires_grad=True), []
    optimiser = cgcore.torch.Scalcg([p], gtol=np.float64(1e-3))

    def closure():
        optimiser.zero_grad()
        loss = (p - 1).square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    saved, fresh = optimiser.state_dict(), cgcore.torch.Scalcg([p])
    fresh.register_load_state_dict_pre_hook(lambda _, given: seen.append(given["state"]))
    fresh.register_load_state_dict_post_hook(lambda o: seen.append(o.state_dict()["state"]))
    fresh.load_state_dict(saved)
    assert saved["state"] and seen == [saved["state"]] * 2
    assert fresh.state_dict()["options"]["gtol"] == 1e-3
