"""futures.py CHUNKSIZE times 100,000 trivial inputs on mpi4py.futures, as program.js does.

Its workers are the job's other ranks, which have started before the clock does.
"""
import json
import sys
import time

from mpi4py.futures import MPIPoolExecutor


def trivial(n):
    return n + 1


if __name__ == "__main__":
    inputs = list(range(100_000))
    start = time.perf_counter()
    with MPIPoolExecutor() as executor:
        answer = sum(executor.map(trivial, inputs, chunksize=int(sys.argv[1])))
        print(json.dumps({"ms": 1000 * (time.perf_counter() - start), "answer": answer}))
