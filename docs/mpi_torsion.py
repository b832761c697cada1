"""Elastic-plastic torsion on a grid whose rows are shared out between ranks.

mpiexec -n 2 python docs/mpi_torsion.py
"""

import numpy as np
from mpi4py import MPI

import cgcore

SIDE, TWIST = 100, 5.0
LOAD = TWIST / (SIDE + 1) ** 2

comm = MPI.COMM_WORLD
rows = len(np.array_split(range(SIDE), comm.size)[comm.rank])
above = comm.rank - 1 if comm.rank > 0 else MPI.PROC_NULL
below = comm.rank + 1 if comm.rank < comm.size - 1 else MPI.PROC_NULL
padded = np.zeros((rows + 2, SIDE + 2))  # its rim is the boundary, or a neighbour's row


def fg(v):
    padded[1:-1, 1:-1] = v
    comm.Sendrecv(padded[1], above, recvbuf=padded[-1], source=below)
    comm.Sendrecv(padded[-2], below, recvbuf=padded[0], source=above)
    stiffness = 4 * v - padded[:-2, 1:-1] - padded[2:, 1:-1] - padded[1:-1, :-2] - padded[1:-1, 2:]
    f = comm.allreduce((v * (stiffness / 2 - LOAD)).sum())
    return f, stiffness - LOAD


result = cgcore.scalcg(fg, np.zeros((rows, SIDE)), jac=True, gtol=1e-7, comm=comm)
if comm.rank == 0:
    print(f"f = {result.fun:.9f} after {result.nfev} evaluations on {comm.size} ranks")
