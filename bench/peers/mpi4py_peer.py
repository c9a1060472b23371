"""The mpi4py side: a buffer by Send and Recv, and an object by send and recv. Run it on two ranks."""
import json
from statistics import median

from mpi4py import MPI

BATCHES, ROUNDS = 9, 4000
comm = MPI.COMM_WORLD
rank = comm.Get_rank()
out, into = bytearray(b"12345678"), bytearray(8)
sent = {"id": 12345, "name": "particle", "position": [0.5, 1.5, 2.5], "alive": True}


def buffers():
    for _ in range(ROUNDS):
        if rank == 0:
            comm.Send(out, 1)
        comm.Recv(into, 1 - rank)
        if rank == 1:
            comm.Send(out, 0)
    return into == out


def objects():
    for _ in range(ROUNDS):
        if rank == 0:
            comm.send(sent, 1)
        last = comm.recv(source=1 - rank)
        if rank == 1:
            comm.send(sent, 0)
    return last == sent


for row, batch in [({"test": "pingpong", "bytes": 8}, buffers), ({"test": "object"}, objects)]:
    times = []
    for _ in range(1 + BATCHES):
        comm.Barrier()
        start = MPI.Wtime()
        is_right = batch()
        times.append((MPI.Wtime() - start) * 1e6 / ROUNDS / 2)
        assert is_right
    if rank == 0:
        print(json.dumps({**row, "us": median(times[1:])}))
