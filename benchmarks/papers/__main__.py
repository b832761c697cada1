"""`python -m benchmarks.papers [name ...]` reruns every paper's experiments, or those named."""

import sys

from benchmarks.papers import al_bayati, andrei, collection, lin, pan, taqi

PARTS = {m.__name__.rpartition(".")[2]: m for m in (al_bayati, taqi, lin, andrei, pan, collection)}

for name in sys.argv[1:] or PARTS:
    PARTS[name].main()
