"""cgcore.ase.Scalcg beside ASE's own optimisers: relaxing rattled structures, and elastic bands."""

from ase import build, cluster, constraints, mep, optimize
from ase.calculators.emt import EMT

import cgcore
from benchmarks import report
from benchmarks.harness import geometric_mean

FMAX, RATTLE = 0.01, 0.1  # eV per angstrom, and angstroms
BAND_FMAX = 0.05
PEERS = optimize.BFGS, optimize.BFGSLineSearch


class Counting(EMT):
    calls = 0

    def calculate(self, *args, **options):
        self.calls += 1
        super().calculate(*args, **options)


def structures():
    for metal in ("Cu", "Pt", "Al"):
        slab = build.fcc111(metal, (3, 3, 4), vacuum=8)
        slab.set_constraint(constraints.FixAtoms(range(9)))
        vacancy = build.bulk(metal, cubic=True).repeat((3, 2, 2))[1:]
        yield from (cluster.Icosahedron(metal, 3), slab, vacancy)


def relax(kind, structure, seed):
    atoms = structure.copy()
    atoms.rattle(RATTLE, seed=seed)
    atoms.calc = Counting()
    assert kind(atoms, logfile=None).run(FMAX)
    return atoms.calc.calls, atoms.get_potential_energy()


def hops():
    """The two ends of an adatom's hop between hollow sites."""
    for metal, adatom in (("Cu", "Ag"), ("Al", "Au"), ("Pt", "Cu"), ("Ni", "Pd")):
        first = build.fcc100(metal, (2, 2, 3), vacuum=5)
        build.add_adsorbate(first, adatom, 1.8, "hollow")
        first.set_constraint(constraints.FixAtoms(mask=first.get_tags() > 1))
        last = first.copy()
        last.positions[-1, 0] += first.cell[0, 0] / 2
        for end in (first, last):
            end.calc = EMT()
            optimize.BFGS(end, logfile=None).run(FMAX)
        yield first, last


def band_steps(kind, first, last, inner, climb):
    images = [first, *(first.copy() for _ in range(inner)), last]
    for image in images[1:-1]:
        image.calc = EMT()
    band = mep.NEB(images, method="improvedtangent", climb=climb)
    band.interpolate()
    optimiser = kind(band, logfile=None)
    assert optimiser.run(BAND_FMAX, 500)
    return optimiser.nsteps


def bands():
    cases = [(*ends, *form) for ends in hops() for form in ((3, False), (4, True), (5, True))]
    ratio = geometric_mean(
        band_steps(cgcore.ase.Scalcg, *case) / band_steps(optimize.FIRE, *case) for case in cases
    )
    return f"On {len(cases)} elastic bands, we take {ratio:.2f} of FIRE's steps."


def main():
    runs = [
        {kind: relax(kind, structure, seed) for kind in (cgcore.ase.Scalcg, *PEERS)}
        for seed, structure in enumerate(structures())
    ]
    rows = []
    for peer in PEERS:
        pairs = [(run[cgcore.ase.Scalcg], run[peer]) for run in runs]
        calls = geometric_mean(ours[0] / theirs[0] for ours, theirs in pairs)
        excess = max(ours[1] - theirs[1] for ours, theirs in pairs)
        rows.append([peer.__name__, f"{calls:.2f}", f"{1e3 * excess:.1f}"])
    header = ["Peer", "Our force calls over its", "Our largest excess of energy, meV"]
    report.publish("benchmarks.md", "ase", report.table(header, rows), bands())


if __name__ == "__main__":
    main()
