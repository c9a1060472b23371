"""A job that only starts and ends. Unlike twin.py, it does not load NumPy."""
from mpi4py import MPI

MPI.COMM_WORLD.barrier()
