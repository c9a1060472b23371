// The rows of the tables. Each names our figure, its peer, and the ratio that it should not exceed.
const MiB = 1 << 20;

/** With a target against C, and one against mpi4py unless the kernel has no such twin. */
function kernel(test, targets) {
  return Object.entries(targets).map(([peer, target]) => {
    return {
      label: test,
      benchmark: 'kernels',
      test,
      style: 'inuktitut',
      unit: 'ms',
      peer,
      target,
    };
  });
}

function firstRounds(style, limit) {
  const label = `rounds 100 to 10,000, ${style}`;
  return { label, benchmark: 'first', test: 'pingpong', style, unit: 'µs', peer: 'C', limit };
}

function start(style, peer, target) {
  const test = 'start to exit';
  return { label: `${test}, ${style}`, benchmark: 'start', test, style, unit: 'ms', peer, target };
}

export const COLD_ROWS = [
  ...kernel('wavefront', { C: 5 }),
  ...kernel('cg', { C: 8, mpi4py: 1 }),
  ...kernel('farm', { C: 16, mpi4py: 1 }),
  ...kernel('exchange', { C: 3.5, mpi4py: undefined }),
  ...kernel('exchange-into', { C: 1.2, mpi4py: undefined }),
  ...['halos', 'calls', 'search'].flatMap((test) => kernel(test, { C: undefined, mpi4py: 1.2 })),
  firstRounds('wait', 2.5),
  firstRounds('await', 4),
  start('.js', 'mpi4py', 1.3),
  start('.ts', '.js', 1.2),
];

const beside =
  (peer) =>
  (text, transport, [test, style, bytes], target) => {
    const label = transport === 'self' ? text : `${transport}, ${text}`;
    return { label, transport, test, style, bytes, unit: 'µs', peer, target };
  };
const mpi = beside('Open MPI');

export const WARM_ROWS = [
  mpi('8 B, wait()', 'shm', ['pingpong', 'wait', 8], 1.5),
  mpi('8 B, await', 'shm', ['pingpong', 'await', 8], 2.5),
  mpi('1 KiB, wait()', 'shm', ['pingpong', 'wait', 1024]),
  mpi('64 KiB, wait()', 'shm', ['pingpong', 'wait', 65536]),
  mpi('1 MiB, wait()', 'shm', ['pingpong', 'wait', MiB], 1),
  mpi('4 MiB, wait()', 'shm', ['pingpong', 'wait', 4 * MiB]),
  mpi('1 MiB, no borrow or into', 'shm', ['plain', 'await', MiB], 3),
  mpi('stream of numbers', 'shm', ['stream', 'number', 8], 1.5),
  mpi('stream of 8 B arrays', 'shm', ['stream', 'array', 8], 1.5),
  mpi('stream of 1 MiB', 'shm', ['stream', 'borrow', MiB], 1),
  mpi('barrier', 'shm', ['barrier', 'wait'], 1.5),
  mpi('allreduce, 8 B', 'shm', ['allreduce', 'wait', 8], 1.5),
  mpi('allreduce, 1 MiB', 'shm', ['allreduce', 'wait', MiB]),
  mpi('put, 8 B', 'shm', ['put', 'wait', 8], 4),
  mpi('put, 1 MiB', 'shm', ['put', 'wait', MiB]),
  mpi('8 B, await', 'tcp', ['pingpong', 'await', 8]),
  mpi('64 KiB, wait()', 'tcp', ['pingpong', 'wait', 65536]),
  mpi('1 MiB, wait()', 'tcp', ['pingpong', 'wait', MiB]),
  mpi('stream of numbers', 'tcp', ['stream', 'number', 8]),
  mpi('barrier', 'tcp', ['barrier', 'wait']),
  mpi('allreduce, 1 MiB', 'tcp', ['allreduce', 'wait', MiB]),
  mpi('put, 8 B', 'tcp', ['put', 'wait', 8]),
  beside('fi_pingpong')('8 B, wait()', 'ofi', ['pingpong', 'wait', 8], 1.2),
  beside('fi_pingpong')('1 MiB, wait()', 'ofi', ['pingpong', 'wait', MiB], 1.1),
  mpi('8 B, wait()', 'ofi', ['pingpong', 'wait', 8]),
  mpi('1 MiB, wait()', 'ofi', ['pingpong', 'wait', MiB]),
  beside('mpi4py')('8 B, wait()', 'shm', ['pingpong', 'wait', 8]),
  beside('mpi4py')('small object, await', 'shm', ['object', 'await']),
  beside('structuredClone')('20,000 records', 'shm', ['records', 'await'], 0.7),
  ...Object.entries({ postMessage: 'shm', net: 'tcp', zeromq: 'tcp', ws: 'ws' }).flatMap(
    ([peer, transport]) => [
      beside(peer)('8 B, await', transport, ['pingpong', 'await', 8]),
      beside(peer)('1 MiB, await', transport, ['pingpong', 'await', MiB]),
    ],
  ),
  beside('piscina')('spawn and join', 'self', ['spawn', 'await']),
];
