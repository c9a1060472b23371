// Runs one side of a warm comparison. A peer's `run` gives a list of figures.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';

export const INUK = 'dist/cli/main.js';
export const PYTHON = '/usr/bin/python3';
const MPI_LINKS = {
  shm: '--mca btl self,vader --mca osc sm',
  tcp: '--mca btl self,tcp --mca btl_tcp_if_include lo --mca osc pt2pt',
};

const succeeds = (command, ...args) => spawnSync(command, args).status === 0;
const output = (command, args) => execFileSync(command, args, { encoding: 'utf8' });
export const lines = (command, args) =>
  output(command, args)
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

export function mpirun(transport, ranks, ...program) {
  const flags = `--allow-run-as-root -n ${ranks} --mca oob_tcp_if_include lo --mca pml ob1 ${MPI_LINKS[transport]}`;
  return ['mpirun.openmpi', [...flags.split(' '), ...program]];
}

/** Gives the report of `inuk bench`. */
export function ours(args) {
  return lines(process.execPath, [INUK, 'bench', '--json', ...args])[0];
}

function compiles(name) {
  mkdirSync('build', { recursive: true });
  return succeeds('mpicc.openmpi', '-O2', '-o', `build/${name}`, `bench/peers/${name}.c`);
}

const inNode = (name, module) => ({
  need: `npm install ${module}`,
  isThere: () => succeeds(process.execPath, '-e', `require('${module}')`),
  run: () => lines(process.execPath, ['bench/peers/node_peer.js', name]),
});

export const PEERS = {
  'Open MPI': {
    need: 'apt install openmpi-bin libopenmpi-dev',
    isThere: () => compiles('mpi_peer'),
    run: (transport) => lines(...mpirun(transport, 2, 'build/mpi_peer')),
  },
  mpi4py: {
    need: 'apt install python3-mpi4py python3-numpy openmpi-bin',
    isThere: () => succeeds(PYTHON, '-c', 'import mpi4py') && succeeds('mpirun.openmpi', '-V'),
    run: (transport) => lines(...mpirun(transport, 2, PYTHON, 'bench/peers/mpi4py_peer.py')),
  },
  postMessage: inNode('postMessage', 'worker_threads'),
  net: inNode('net', 'net'),
  ws: inNode('ws', 'ws'),
  zeromq: inNode('zeromq', 'zeromq'),
  structuredClone: {
    isThere: () => true,
    // `inuk bench records` runs it in turns with our own messages.
    run: (_, own) => own.filter(({ style }) => style === 'structuredClone'),
  },
  piscina: {
    ...inNode('piscina', 'piscina'),
    // `inuk bench threads` runs it in turns with our own spawn.
    run: (_, own) => own.filter(({ style }) => style === 'piscina'),
  },
};
