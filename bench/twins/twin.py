"""The programs of src/bench/cold for mpi4py and NumPy, which cannot express the wavefront.

`twin.py NAME` runs one on two ranks and prints its result as JSON. `twin.py spans END...` times a
ping-pong. Arrays travel as buffers, and numbers and dictionaries as objects.
"""
import json
import sys

import numpy
from mpi4py import MPI

world = MPI.COMM_WORLD
rank = world.Get_rank()
peer = 1 - rank


def cg():
    cells = 2000
    edge, ghost = (cells, cells + 1) if rank == 0 else (1, 0)
    solution, residual = numpy.zeros(cells), numpy.ones(cells)
    direction = numpy.zeros(cells + 2)
    inner = direction[1:-1]
    inner[:] = 1
    square = 2 * cells
    for _ in range(cells):
        world.send(float(direction[edge]), peer)
        direction[ghost] = world.recv(source=peer)
        product = 2 * inner - direction[:-2] - direction[2:]
        distance = square / world.allreduce(float(inner @ product))
        solution += distance * inner
        residual -= distance * product
        next_square = world.allreduce(float(residual @ residual))
        inner[:] = residual + next_square / square * inner
        square = next_square
    return solution[-1]


def collatz_steps(n):
    steps = 0
    while n > 1:
        n = n // 2 if n % 2 == 0 else 3 * n + 1
        steps += 1
    return steps


def farm():
    total = 0
    for job in range(1, 5001):
        if rank == 0:
            world.send(job, 1)
            total += world.recv()
        else:
            world.send(collatz_steps(world.recv(source=0)), 0)
    return total


def exchange():
    block = 1 << 16
    blocks, into = numpy.zeros(2 * block), numpy.zeros(2 * block)
    for _ in range(300):
        world.Alltoall(blocks, into)
        into[::8] += 1
        blocks, into = into, blocks
    return blocks[block]


def halos():
    rows, width = 16, 256
    edge, ghost = (rows, rows + 1) if rank == 0 else (1, 0)
    grid = numpy.zeros((rows + 2, width))
    if rank == 1:
        grid[-1] = 1e6
    following = grid.copy()
    for _ in range(3000):
        world.Sendrecv(grid[edge], peer, recvbuf=grid[ghost], source=peer)
        following[1:-1, 1:-1] = 0.25 * (
            grid[:-2, 1:-1] + grid[2:, 1:-1] + grid[1:-1, :-2] + grid[1:-1, 2:]
        )
        grid, following = following, grid
    return grid[rows, width // 2]


def calls():
    total = 0
    for number in range(5000):
        if rank == 0:
            world.send({"id": number, "item": "widget", "count": number % 10, "price": 2.5}, 1)
            answer = world.recv(source=1)
            total += answer["total"] if answer["isLarge"] else answer["id"]
        else:
            order = world.recv(source=0)
            count = order["count"]
            world.send({"id": order["id"], "total": count * order["price"], "isLarge": count > 5}, 0)
    return total


def search():
    parameters = numpy.ones(64)
    for turn in range(3000):
        world.Bcast(parameters)
        scores = world.gather((float(parameters.sum()) + rank) % 7)
        if scores:
            parameters[turn % 64] += scores[0] + scores[1]
    return parameters.sum()


def jacobi():
    width, rows = 1024, 512
    edge, ghost = (rows, rows + 1) if rank == 0 else (1, 0)
    plate, following = numpy.zeros((2, rows + 2, width + 2))
    y, x = numpy.ogrid[rank * rows : (rank + 1) * rows, :width]
    plate[1:-1, 1:-1] = 1 + (y + 3 * x) % 7
    step = numpy.empty((rows, width))
    for _ in range(300):
        world.Sendrecv(plate[edge], peer, recvbuf=plate[ghost], source=peer)
        inner = following[1:-1, 1:-1]
        numpy.add(plate[:-2, 1:-1], plate[2:, 1:-1], out=inner)
        inner += plate[1:-1, :-2]
        inner += plate[1:-1, 2:]
        inner *= 0.25
        numpy.subtract(inner, plate[1:-1, 1:-1], out=step)
        change = world.allreduce(float(numpy.abs(step, out=step).max()), op=MPI.MAX)
        plate, following = following, plate
    return 1e9 * change


def time_spans(ends):
    out, into, us = numpy.zeros(1), numpy.zeros(1), []
    for done, end in zip([0, *ends], ends):
        start = MPI.Wtime()
        for _ in range(end - done):
            if rank == 0:
                world.Send(out, peer)
            world.Recv(into, peer)
            if rank == 1:
                world.Send(out, peer)
        us.append(1e6 * (MPI.Wtime() - start) / (2 * (end - done)))
    return {"us": us}


def time_kernel(name):
    kernel = {each.__name__: each for each in (cg, farm, exchange, halos, calls, search, jacobi)}[name]
    start = MPI.Wtime()
    answer = kernel()
    return {"answer": round(float(answer)), "ms": 1e3 * (MPI.Wtime() - start)}


world.barrier()
if sys.argv[1] == "spans":
    result = time_spans([int(end) for end in sys.argv[2:]])
else:
    result = time_kernel(sys.argv[1])
if rank == 0:
    print(json.dumps(result))
