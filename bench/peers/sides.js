// Runs one side of a warm comparison. A peer's `run` gives a list of figures.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';

export const INUK = 'dist/cli/main.js';
export const PYTHON = '/usr/bin/python3';
const OVER_TCP = '--mca btl self,tcp --mca btl_tcp_if_include lo --mca osc pt2pt';
const RXM = 'tcp;ofi_rxm';
const MPI_LINKS = {
  shm: '--mca pml ob1 --mca btl self,vader --mca osc sm',
  tcp: `--mca pml ob1 ${OVER_TCP}`,
  ofi: `--mca pml cm --mca mtl ofi --mca mtl_ofi_provider_include ${RXM} ${OVER_TCP}`,
};
// Every side of the rows of libfabric uses this provider, on loopback.
const env = { ...process.env, FI_PROVIDER: RXM, FI_TCP_IFACE: 'lo' };

const succeeds = (command, ...args) => spawnSync(command, args).status === 0;
const output = (command, args) => execFileSync(command, args, { encoding: 'utf8', env });
export const lines = (command, args) =>
  output(command, args)
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

export function mpirun(transport, ranks, ...program) {
  const flags = `--allow-run-as-root -n ${ranks} --mca oob_tcp_if_include lo ${MPI_LINKS[transport]}`;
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

/**
 * Half a round trip by libfabric's own program. Its server listens on every interface, so the pair
 * runs in a network namespace of its own.
 */
function fiPingpong(bytes, rounds) {
  const pingpong = `fi_pingpong -p '${RXM}' -e rdm -S ${bytes} -I ${rounds}`;
  const script = `ip link set lo up; timeout 60 ${pingpong} >/dev/null & sleep 1; ${pingpong} 127.0.0.1; wait`;
  const [titles, row] = output('unshare', ['-rn', 'sh', '-c', script]).trim().split('\n');
  const us = Number(row.split(/\s+/)[titles.split(/\s+/).indexOf('usec/xfer')]);
  return { test: 'pingpong', bytes, us };
}

export const PEERS = {
  fi_pingpong: {
    need: 'apt install libfabric-bin iproute2, and user namespaces',
    isThere: () => succeeds('fi_info', '-p', RXM) && succeeds('unshare', '-rn', 'ip', 'link'),
    run: () => [fiPingpong(8, 50_000), fiPingpong(1 << 20, 2000)],
  },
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
