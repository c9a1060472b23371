// Runs a command on another host, by a remote shell or by Slurm.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { messageOf } from '../../base/errors.js';
import type { HostEntry } from '../hosts.js';
import { HAS_GROUPS } from '../processes.js';
import { read } from './protocol.js';

const SSH = 'ssh -T -x -o BatchMode=yes';
const MAX_NOISE = 2000;

/** How other hosts are reached: by a remote shell, which is ssh unless it is named, or by Slurm. */
export type RemoteAccess = { readonly rsh: string | undefined } | 'srun';

/** A key that is the same for all the ranks that one agent starts. */
export function keyOf({ host, port, component }: HostEntry): string {
  return `${host} ${port} ${component}`;
}

function quote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

function commandFor(
  { host, port, component }: HostEntry,
  way: RemoteAccess,
  words: readonly string[],
): [file: string, args: string[]] {
  if (way !== 'srun') {
    const target = port === undefined ? [host] : ['-p', String(port), host];
    return [
      'sh',
      ['-c', `exec ${way.rsh ?? SSH} "$@"`, 'sh', ...target, words.map(quote).join(' ')],
    ];
  }
  const oneTask = ['--nodes=1', '--ntasks=1', '--ntasks-per-node=1', `--nodelist=${host}`];
  if (component !== undefined) oneTask.push(`--het-group=${component}`);
  // The agent's ranks need all that the job has on that node. A staged project's folder is not there.
  const flags = ['--whole', '--overlap', '--cpu-bind=none', '--mpi=none', '--quiet', '--chdir=/'];
  return ['srun', [...oneTask, ...flags, ...words]];
}

export class RemoteShell<Message> {
  readonly process: ChildProcessWithoutNullStreams;
  /** The end of what the shell has printed besides protocol messages. */
  private noise = '';

  constructor(
    entry: HostEntry,
    way: RemoteAccess,
    words: readonly string[],
    env: NodeJS.ProcessEnv,
    onMessage: (message: Message) => void,
    onEnd: (why: string) => void,
  ) {
    // The shell is detached, so that Ctrl-C does not kill the connection over which it is to be
    // forwarded.
    const options = { env: { ...env, PATH: process.env.PATH }, detached: HAS_GROUPS };
    const shell = (this.process = spawn(...commandFor(entry, way, words), options));
    const hear = (text: string): unknown => (this.noise = `${this.noise}${text}`.slice(-MAX_NOISE));
    read(shell.stdout, onMessage, (line) => hear(`${line}\n`));
    shell.stderr.setEncoding('utf8').on('data', hear);
    shell.stdin.on('error', () => {});
    shell.on('error', (error) => onEnd(messageOf(error)));
    shell.on('close', (code, signal) =>
      onEnd(`the connection ended with ${signal ?? `code ${code}`}`),
    );
  }

  /** `why` as a sentence, followed by what the shell has said. */
  explain(why: string): string {
    return `${why.replace(/\.$/, '')}.${this.noise.trim() && `\n${this.noise.trim()}`}`;
  }

  kill(): void {
    this.process.kill('SIGKILL');
    for (const stream of this.process.stdio) stream?.destroy();
  }
}
