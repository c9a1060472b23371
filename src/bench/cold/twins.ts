// Finds Open MPI and mpi4py, and gives the commands that run the programs of bench/twins with them.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ownFile } from '../../base/places.js';

export type CommandLine = readonly [program: string, ...args: string[]];

export interface Twin {
  readonly name: 'C' | 'mpi4py';
  /** The command that runs a kernel, or `spans`, whose name is appended. */
  readonly program: CommandLine;
  /** A job that only starts and ends. */
  readonly empty: CommandLine;
}

/** Open MPI's names for our transports. Its own control traffic stays on loopback too. */
const LINKS: Record<string, string> = {
  shm: '--mca btl self,vader',
  tcp: '--mca btl self,tcp --mca btl_tcp_if_include lo',
};
const FLAGS = '--allow-run-as-root --oversubscribe -n 2 --mca oob_tcp_if_include lo --mca pml ob1';

export function twinFile(name: string): string {
  return fileURLToPath(ownFile(`../bench/twins/${name}`));
}

function succeeds(...[program, ...args]: CommandLine): boolean {
  return spawnSync(program, args).status === 0;
}

/** Debian gives Open MPI's commands a suffix, since another MPI may have the plain names. */
function findSuffix(): string | undefined {
  return ['.openmpi', ''].find((suffix) =>
    spawnSync(`mpirun${suffix}`, ['--version'], { encoding: 'utf8' }).stdout?.includes('Open MPI'),
  );
}

/** The twins that this machine can run. The C program is compiled into `folder`. */
export function findTwins(transport: string, folder: string): Twin[] {
  const suffix = transport in LINKS ? findSuffix() : undefined;
  if (suffix === undefined) return [];
  const mpirun: CommandLine = [`mpirun${suffix}`, ...`${FLAGS} ${LINKS[transport]}`.split(' ')];
  const twins: Twin[] = [];
  const binary = join(folder, 'twin');
  if (succeeds(`mpicc${suffix}`, '-O2', '-o', binary, twinFile('twin.c'), '-lm'))
    twins.push({ name: 'C', program: [...mpirun, binary], empty: [...mpirun, binary, 'empty'] });
  const probe = 'import numpy, mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; ';
  const isOpenMpi = `${probe}assert MPI.get_vendor()[0] == "Open MPI"`;
  const python = ['python3', '/usr/bin/python3'].find((each) => succeeds(each, '-c', isOpenMpi));
  if (python) {
    const script = (name: string): CommandLine => [...mpirun, python, twinFile(name)];
    twins.push({ name: 'mpi4py', program: script('twin.py'), empty: script('empty.py') });
  }
  return twins;
}
