"""futures.py CHUNKSIZE times 100,000 trivial inputs on mpi4py.futures, as program.js does."""
import json
import sys
import time

from mpi4py.futures import MPIPoolExecutor


def trivial(n):
    return n + 1


if __name__ == "__main__":
    inputs = list(range(100_000))
    with MPIPoolExecutor() as executor:
        executor.submit(trivial, 0).result()
        start = time.perf_counter()
        answer = sum(executor.map(trivial, inputs, chunksize=int(sys.argv[1])))
        print(json.dumps({"ms": 1000 * (time.perf_counter() - start), "answer": answer}))
