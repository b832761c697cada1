"""cgcore.ase.Scalcg against ASE itself."""

import numpy as np
import pytest
from support import run_python

import cgcore

ase = pytest.importorskip("ase")
from ase import build, constraints, filters, io, mep, optimize  # noqa: E402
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


def test_only_the_forces_are_read():
    class Noisy(EMT):
        rng = np.random.default_rng(0)

        def calculate(self, *args, **options):
            super().calculate(*args, **options)
            for name in ("energy", "free_energy"):
                self.results[name] += self.rng.normal()

    quiet, noisy = slab(), slab()
    noisy.calc = Noisy()
    for atoms in (quiet, noisy):
        assert cgcore.ase.Scalcg(atoms, logfile=None).run(fmax=1e-3, steps=60)
    np.testing.assert_allclose(noisy.positions, quiet.positions, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_an_elastic_band_takes_no_more_steps_than_fire():
    def steps(optimiser):
        first = build.fcc100("Al", (2, 2, 2), vacuum=4)
        build.add_adsorbate(first, "Au", 1.7, "hollow")
        first.set_constraint(constraints.FixAtoms(range(4)))
        images = [first.copy() for _ in range(5)]
        images[-1].positions[-1, 0] += first.cell[0, 0] / 2
        for image in images:
            image.calc = EMT()
        for end in images[::4]:
            optimize.BFGS(end, logfile=None).run(fmax=0.01)
        band = mep.NEB(images, climb=True)
        band.interpolate()
        relaxation = optimiser(band, logfile=None)
        assert relaxation.run(fmax=0.02, steps=200)
        return relaxation.nsteps

    assert steps(cgcore.ase.Scalcg) <= steps(optimize.FIRE)
