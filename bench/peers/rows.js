// The rows of the table. Each names our figure, the peer's, and the ratios to reach and to go for.
const MiB = 1 << 20;

const beside =
  (peer) =>
  (label, transport, [test, style, bytes], must, goal) => ({
    label,
    transport,
    test,
    style,
    bytes,
    peer,
    must,
    goal,
  });
const mpi = beside('Open MPI');

export const ROWS = [
  mpi('8 B, wait()', 'shm', ['pingpong', 'wait', 8], 1.15, 0.9),
  mpi('8 B, await', 'shm', ['pingpong', 'await', 8], 1.8, 1.3),
  mpi('1 KiB, wait()', 'shm', ['pingpong', 'wait', 1024], 1.1, 0.9),
  mpi('64 KiB, wait()', 'shm', ['pingpong', 'wait', 65536], 1.1, 0.9),
  mpi('1 MiB, wait()', 'shm', ['pingpong', 'wait', MiB], 0.95, 0.7),
  mpi('4 MiB, wait()', 'shm', ['pingpong', 'wait', 4 * MiB], 0.95, 0.7),
  mpi('stream of numbers', 'shm', ['stream', 'number', 8], 1.5, 0.7),
  mpi('stream of 8 B arrays', 'shm', ['stream', 'array', 8], 1.5, 0.7),
  mpi('stream of 1 MiB', 'shm', ['stream', 'borrow', MiB]),
  mpi('barrier', 'shm', ['barrier', 'wait'], 1.5, 1),
  mpi('allreduce, 8 B', 'shm', ['allreduce', 'wait', 8], 1.5, 1),
  mpi('allreduce, 1 MiB', 'shm', ['allreduce', 'wait', MiB], 0.8, 0.5),
  mpi('put, 8 B', 'shm', ['put', 'wait', 8]),
  mpi('put, 1 MiB', 'shm', ['put', 'wait', MiB], 1.1),
  mpi('8 B, await', 'tcp', ['pingpong', 'await', 8], 0.95, 0.75),
  mpi('64 KiB, wait()', 'tcp', ['pingpong', 'wait', 65536]),
  mpi('1 MiB, wait()', 'tcp', ['pingpong', 'wait', MiB], 1.05, 0.9),
  mpi('stream of numbers', 'tcp', ['stream', 'number', 8], 0.2, 0.05),
  mpi('barrier', 'tcp', ['barrier', 'wait']),
  mpi('allreduce, 1 MiB', 'tcp', ['allreduce', 'wait', MiB]),
  mpi('put, 8 B', 'tcp', ['put', 'wait', 8], 1),
  mpi('start to exit', 'start', ['start'], 1.5, 1),
  beside('mpi4py')('8 B, wait()', 'shm', ['pingpong', 'wait', 8]),
  beside('mpi4py')('small object, await', 'shm', ['object', 'await'], 0.9, 0.5),
  ...Object.entries({ postMessage: 'shm', net: 'tcp', zeromq: 'tcp', ws: 'ws' }).flatMap(
    ([peer, transport]) => [
      beside(peer)(
        '8 B, await',
        transport,
        ['pingpong', 'await', 8],
        peer === 'ws' ? 3 : undefined,
      ),
      beside(peer)(
        '1 MiB, await',
        transport,
        ['pingpong', 'await', MiB],
        peer === 'ws' ? 3 : undefined,
      ),
    ],
  ),
  beside('piscina')('spawn and join', 'self', ['spawn', 'await']),
];
