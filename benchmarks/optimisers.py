"""cgcore.ase.Scalcg beside ASE's own optimisers: force calls to relax rattled structures."""

from ase import build, cluster, constraints, optimize
from ase.calculators.emt import EMT

import cgcore
from benchmarks import report
from benchmarks.harness import geometric_mean

FMAX, RATTLE = 0.01, 0.1  # eV per angstrom, and angstroms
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
    report.publish("recipes.md", "ase", report.table(header, rows))


if __name__ == "__main__":
    main()
