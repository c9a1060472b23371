// Runs `map` and `createPool` in turns with their peers. Each sample is a new process.
import { strictEqual } from 'node:assert';
import { INUK, lines, mpirun, PEERS, PYTHON } from '../peers/sides.js';

const PROGRAM = 'bench/pools/program.js';
const inNode = (side) => (test) => lines(process.execPath, [PROGRAM, side, test])[0];
/** A master and a worker for each of two CPUs. */
const futures = (chunksize) => () => {
  const flags = '--oversubscribe --mca mpi_yield_when_idle 1'.split(' ');
  return lines(
    ...mpirun(
      'shm',
      3,
      ...flags,
      PYTHON,
      '-m',
      'mpi4py.futures',
      'bench/pools/futures.py',
      chunksize,
    ),
  )[0];
};

const SIDES = {
  pool: inNode('pool'),
  world: (test) => lines(process.execPath, [INUK, 'run', '-n', '2', PROGRAM, 'world', test])[0],
  piscina: inNode('piscina'),
  tinypool: inNode('tinypool'),
  'a plain loop': inNode('loop'),
  'mpi4py.futures': futures('1'),
  'mpi4py.futures, chunksize 1,000': futures('1000'),
};

const beside = (label, side, test, targets) =>
  Object.entries(targets).map(([peer, target]) => ({
    label,
    side,
    test,
    peer,
    target,
    unit: 'ms',
  }));

export const POOL_ROWS = [
  ...beside('pool.map, 100,000 trivial inputs', 'pool', 'trivial', {
    piscina: 0.2,
    tinypool: 0.2,
    'mpi4py.futures': 0.2,
    'mpi4py.futures, chunksize 1,000': 0.2,
  }),
  ...beside('world.map, 100,000 trivial inputs', 'world', 'trivial', { piscina: 0.2 }),
  ...beside('pool.map, 200 uneven inputs', 'pool', 'uneven', {
    'a plain loop': 0.54,
    piscina: undefined,
    tinypool: undefined,
  }),
  ...beside('world.map, 200 uneven inputs', 'world', 'uneven', { 'a plain loop': 0.54 }),
  ...beside('pool.run, 1,000 calls one at a time', 'pool', 'calls', {
    piscina: 0.5,
    tinypool: undefined,
  }),
  ...beside('time to the first result', 'pool', 'first', { piscina: 1.5, tinypool: undefined }),
];

/** Gives the rows with their series. `missing` gains the peers that are not installed. */
export function measurePools(wanted, rounds, missing) {
  const needsPython = ({ peer }) => peer.startsWith('mpi4py');
  if (wanted.some(needsPython) && !PEERS.mpi4py.isThere()) missing.add('mpi4py');
  const rows = wanted
    .filter((row) => !(needsPython(row) && missing.has('mpi4py')))
    .map((row) => ({ ...row, own: [], other: [] }));
  for (let round = 1; rows.length > 0 && round <= rounds; round++) {
    console.error(`pools, round ${round} of ${rounds}`);
    const samples = {};
    for (const { side, peer, test, own, other } of rows) {
      const [ours, theirs] = [side, peer].map(
        (each) => (samples[`${each} ${test}`] ??= SIDES[each](test)),
      );
      strictEqual(ours.answer, theirs.answer);
      own.push(ours.ms);
      other.push(theirs.ms);
    }
  }
  return rows;
}
