// Runs `inuk bench` and Open MPI in turns, and prints the median of each and of their ratio.
//
//   npm run bench:peers [-- ROUNDS [BENCHMARK...]]
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));

const rounds = Number(process.argv[2] ?? 5);
const benchmarks =
  process.argv.length > 3 ? process.argv.slice(3) : ['pingpong', 'collectives', 'rma'];
const PEER = 'build/mpi_peer';
const MPI_FLAGS = {
  shm: '--mca btl self,vader --mca osc sm',
  tcp: '--mca btl self,tcp --mca btl_tcp_if_include lo --mca osc pt2pt',
};
/** The most that a row may take, relative to Open MPI. */
const TARGETS = {
  'pingpong shm wait 8': 1.5,
  'pingpong shm await 8': 2.5,
  'pingpong shm wait 1048576': 1.2,
  'pingpong shm await 1048576': 1.2,
  'pingpong tcp await 8': 1.2,
  'barrier shm wait 0': 2,
  'allreduce shm wait 8': 2,
  'allreduce shm wait 1048576': 1,
  'put shm wait 1048576': 1.1,
  'put tcp wait 8': 1,
};

function jsonLines(command, args) {
  const output = execFileSync(command, args, { encoding: 'utf8' });
  return output
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

function openMpi(transport) {
  const flags = `--allow-run-as-root -n 2 --mca oob_tcp_if_include lo --mca pml ob1 ${MPI_FLAGS[transport]}`;
  return jsonLines('mpirun.openmpi', [...flags.split(' '), PEER]);
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

mkdirSync('build', { recursive: true });
if (spawnSync('mpicc.openmpi', ['-O2', '-o', PEER, 'bench/mpi_peer.c']).status !== 0) {
  console.error('Open MPI is missing. On Debian: apt install openmpi-bin libopenmpi-dev');
  process.exit(1);
}

const samples = new Map();
for (let round = 1; round <= rounds; round++) {
  console.error(`round ${round} of ${rounds}`);
  for (const transport of Object.keys(MPI_FLAGS)) {
    const theirs = openMpi(transport);
    const ours = jsonLines('node', [
      'dist/cli/main.js',
      'bench',
      ...benchmarks,
      '--json',
      '--transport',
      transport,
    ]);
    for (const { test, style, bytes, us } of ours) {
      const peer = theirs.find((row) => row.test === test && row.bytes === bytes);
      const name = `${test} ${transport} ${style} ${bytes}`;
      if (peer) samples.set(name, [...(samples.get(name) ?? []), [us, peer.us]]);
    }
  }
}

const rows = [...samples].map(([name, pairs]) => {
  const of = (pick) => Number(median(pairs.map(pick)).toPrecision(3));
  const row = {
    'ours, µs': of(([us]) => us),
    'Open MPI, µs': of(([, us]) => us),
    ratio: of(([a, b]) => a / b),
  };
  return [name, name in TARGETS ? { ...row, target: TARGETS[name] } : row];
});
console.table(Object.fromEntries(rows));
