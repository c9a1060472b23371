// Runs one side of a comparison. Each function gives a list of figures.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';

const INUK = 'dist/cli/main.js';
const STARTS = 5;
const PYTHON = '/usr/bin/python3';
const MPI_LINKS = {
  shm: '--mca btl self,vader --mca osc sm',
  tcp: '--mca btl self,tcp --mca btl_tcp_if_include lo --mca osc pt2pt',
};

const succeeds = (command, ...args) => spawnSync(command, args).status === 0;
const output = (command, args) => execFileSync(command, args, { encoding: 'utf8' });
const lines = (command, args) =>
  output(command, args)
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

function mpirun(transport, ...program) {
  const flags = `--allow-run-as-root -n 2 --mca oob_tcp_if_include lo --mca pml ob1 ${MPI_LINKS[transport]}`;
  return ['mpirun.openmpi', [...flags.split(' '), ...program]];
}

function start(command, args) {
  const times = Array.from({ length: STARTS }, () => {
    const before = performance.now();
    output(command, args);
    return 1000 * (performance.now() - before);
  });
  return [{ test: 'start', us: times.sort((a, b) => a - b)[STARTS >> 1] }];
}

export function ours(transport, names) {
  if (transport === 'start') return start('node', [INUK, 'run', '-n', '2', 'bench/peers/empty.js']);
  const flags = transport === 'self' ? [] : ['--transport', transport];
  return lines('node', [INUK, 'bench', '--json', ...flags, ...names])[0].figures;
}

function compiles(name) {
  mkdirSync('build', { recursive: true });
  return succeeds('mpicc.openmpi', '-O2', '-o', `build/${name}`, `bench/peers/${name}.c`);
}

const inNode = (name, module) => ({
  need: `npm install ${module}`,
  isThere: () => succeeds('node', '-e', `require('${module}')`),
  run: () => lines('node', ['bench/peers/node_peer.js', name]),
});

export const PEERS = {
  'Open MPI': {
    need: 'apt install openmpi-bin libopenmpi-dev',
    isThere: () => compiles('mpi_peer') && compiles('mpi_empty'),
    run: (transport) =>
      transport === 'start'
        ? start(...mpirun('shm', 'build/mpi_empty'))
        : lines(...mpirun(transport, 'build/mpi_peer')),
  },
  mpi4py: {
    need: 'apt install python3-mpi4py openmpi-bin',
    isThere: () => succeeds(PYTHON, '-c', 'import mpi4py') && succeeds('mpirun.openmpi', '-V'),
    run: (transport) => lines(...mpirun(transport, PYTHON, 'bench/peers/mpi4py_peer.py')),
  },
  postMessage: inNode('postMessage', 'worker_threads'),
  net: inNode('net', 'net'),
  ws: inNode('ws', 'ws'),
  zeromq: inNode('zeromq', 'zeromq'),
  piscina: {
    ...inNode('piscina', 'piscina'),
    // `inuk bench threads` runs it in turns with our own spawn.
    run: (_, own) => own.filter(({ style }) => style === 'piscina'),
  },
};
