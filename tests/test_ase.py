"""cgcore.ase.Scalcg against ASE itself."""

import numpy as np
import pytest
from support import run_python

import cgcore

ase = pytest.importorskip("ase")
from ase import build, constraints, filters, io, optimize  # noqa: E402
from ase.calculators.emt import EMT  # noqa: E402


def slab():
    atoms = build.fcc111("Cu", (2, 2, 3), vacuum=6)
    atoms.rattle(0.1, seed=1)
    atoms.set_constraint(constraints.FixAtoms(range(4)))
    atoms.calc = EMT()
    return atoms


def test_it_relaxes_as_bfgs_does_and_keeps_to_ases_conventions(tmp_path):
    atoms, other, seen = slab(), slab(), []
    with cgcore.ase.Scalcg(
        atoms, logfile=tmp_path / "log", trajectory=tmp_path / "a.traj", maxstep=0.05
    ) as ours:
        ours.attach(lambda: seen.append(ours.nsteps))
        assert not ours.run(fmax=1e-3, steps=2) and ours.nsteps == 2
        assert list(ours.irun(fmax=1e-3))[-1]
    optimize.BFGS(other, logfile=None).run(fmax=1e-3)
    assert atoms.get_potential_energy() == pytest.approx(other.get_potential_energy(), abs=1e-4)
    path = np.array([image.positions for image in io.read(tmp_path / "a.traj", ":")])
    assert np.linalg.norm(np.diff(path, axis=0), axis=2).max() <= 0.05 + 1e-9
    assert (path[:, :4] == path[0, :4]).all() and seen[-1] == ours.nsteps
    assert "Scalcg:" in (tmp_path / "log").read_text()


def test_a_cell_filter():
    atoms = build.bulk("Cu", a=3.8, cubic=True)
    atoms.calc = EMT()
    assert cgcore.ase.Scalcg(filters.FrechetCellFilter(atoms), logfile=None).run(1e-3, 50)
    assert abs(atoms.get_stress()).max() < 1e-3


def test_importing_cgcore_imports_neither_library():
    shown = run_python("import sys, cgcore; print(*sys.modules)").stdout.split()
    assert "cgcore" in shown and not {"ase", "torch", "pyamg"} & set(shown)
