"""Lin, tables 1 to 4: iterations, values and gradients of four CG methods and of GBB."""

import cgcore
from benchmarks.papers.runs import beside_printed, counts, mark, publish, rows_of, run

# "F" is a printed failure, and "-" a run that the report leaves out.
PRINTED = """
trigonometric 100 281/46481/281 52/8467/52 52/8467/52 192/31707/956 75/79/75
trigonometric 1000 390/64575/390 56/9131/56 53/8633/53 127/20917/631 70/78/70
trigonometric 10000 192/31707/192 59/9629/59 59/9629/59 60/9795/296 89/101/89
powell 100 1150/6905/4607 137/887/585 947/5677/3793 20000/120045/154669 251/339/251
powell 1000 3322/19927/13293 55/317/229 3229/19359/12922 335/1985/2594 203/271/203
powell 10000 389/2325/1563 81/487/345 464/2757/1867 316/1873/2459 170/221/170
tridia 100 145/855/578 111/651/442 109/639/434 375/2759/2900 216/267/216
tridia 1000 629/3749/2517 332/1963/1328 331/1963/1324 1997/15013/15309 806/1122/806
tridia 10000 1331/7947/5332 1115/6661/4468 1060/6331/4248 F 5039/7018/5039
matrix_square_root 100 4626/29065/19137 6037/37423/24662 5734/35439/23405 - 28456/39519/28456
matrix_square_root 1024 18254/112095/74189 16054/97607/64821 17533/106599/70778 - 283126/388925/283126
matrix_square_root 10000 6670/40209/26763 29208/175331/116877 23729/142455/94956 - about_4M/about_4M/about_3M
"""  # noqa: E501
SETTINGS = {
    "trigonometric": ({"start": "lin"}, {"line_search": "exact"}),
    "powell": ({"start": "lin"}, {"restart_every": 20}),
    "tridia": ({}, {}),
    "matrix_square_root": ({}, {"restart_every": 50}),
}
BETAS = ("fr", "prp+", "fr-prp")
GTOL = 1e-8  # the report does not give its tolerance


def restarts():
    """Iterations on Powell's function, with the report's restart every 20 and with none."""
    rows = []
    for n in (100, 1000, 10000):
        size = {"n": n, "start": "lin"}
        results = (
            run(cgcore.cg, "powell", size, beta=beta, gtol=GTOL, restart_every=every)
            for beta in BETAS
            for every in (20, None)
        )
        rows.append([n, *(f"{result.nit}{mark(result)}" for result in results)])
    header = [f"{beta}, {word}" for beta in BETAS for word in ("restarted", "not")]
    publish("lin-restarts", ["n", *header], rows)


def main():
    restarts()
    rows = []
    for name, n, *printed in rows_of(PRINTED):
        start, options = SETTINGS[name]
        size = {"n": int(n), **start}
        results = [run(cgcore.cg, name, size, beta=b, gtol=GTOL, **options) for b in BETAS]
        results.append(run(cgcore.hu_storey, name, size, gtol=GTOL, **options))
        results.append(run(cgcore.gbb, name, size, gtol=GTOL))
        printed = [entry.replace("_", " ") for entry in printed]
        rows += counts([name, n], results, printed, "nit", "nfev", "njev")
    header = beside_printed([*(f"cg, {beta}" for beta in BETAS), "hu_storey", "gbb"])
    publish("lin", ["Problem", "n", "Count", *header], rows)
