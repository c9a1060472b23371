// A launcher's one connection to another host.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../base/errors.js';
import { hostSilence } from '../../base/limits.js';
import { ownFile } from '../../base/places.js';
import { type Child, type ChildSpec, type Exit, unrefProcess } from '../child.js';
import { HEARTBEAT_MS, type News, type Order, read, STREAMS, write } from './protocol.js';

const AGENT = [process.execPath, fileURLToPath(ownFile('launch/remote/agent.js'))];
const SSH = 'ssh -T -x -o BatchMode=yes';
const FIRST_SILENCE_SECONDS = 60;
// For a host to act on an order to kill, or to hang up, before its shell is ended instead.
const OBEDIENCE_MS = 2000;
const MAX_NOISE = 2000;
/** They describe the launcher's own login. */
const NOT_PASSED_ON = /^(SSH_|XDG_|SLURM_|DISPLAY$|TMPDIR$|HOSTNAME$)/;

/** How other hosts are reached: by a remote shell, which is ssh unless it is named, or by Slurm. */
export type Way = { readonly rsh: string | undefined } | 'srun';

function quote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

function commandFor(host: string, way: Way): [file: string, args: string[]] {
  if (way !== 'srun')
    return ['sh', ['-c', `exec ${way.rsh ?? SSH} "$@"`, 'sh', host, AGENT.map(quote).join(' ')]];
  const oneTask = ['--nodes=1', '--ntasks=1', '--ntasks-per-node=1', `--nodelist=${host}`];
  // The agent's ranks need all that the job has on that node.
  return [
    'srun',
    [...oneTask, '--whole', '--overlap', '--cpu-bind=none', '--mpi=none', '--quiet', ...AGENT],
  ];
}

interface Remote {
  readonly streams: Record<(typeof STREAMS)[number], PassThrough>;
  end(exit: Exit): void;
}

export class HostLink {
  private readonly shell: ChildProcessWithoutNullStreams;
  private readonly remotes = new Map<number, Remote>();
  private readonly timer = setInterval(() => this.checkPulse(), HEARTBEAT_MS);
  private readonly silence: number;
  private silentBeats = 0;
  private hasAnswered = false;
  private stdin: NodeJS.ReadStream | undefined;
  /** The last of what its shell has said. */
  private noise = '';

  /** `onLoss` is told why, before the ranks that are left there end. `given` is the user's own env. */
  constructor(
    private readonly host: string,
    way: Way,
    env: NodeJS.ProcessEnv,
    given: readonly string[],
    private readonly onLoss: (text: string, hasStarted: boolean) => void,
  ) {
    this.silence = hostSilence(env);
    // Detached, so that Ctrl-C does not cut the line that it is to be passed down.
    this.shell = spawn(...commandFor(host, way), { env, detached: true });
    const { shell } = this;
    const hear = (text: string): unknown => (this.noise = `${this.noise}${text}`.slice(-MAX_NOISE));
    read<News>(
      shell.stdout,
      (news) => this.take(news),
      (line) => hear(`${line}\n`),
    );
    shell.stderr.setEncoding('utf8').on('data', hear);
    shell.stdin.on('error', () => {});
    shell.on('error', (error) => this.lose(messageOf(error)));
    shell.on('close', (code, signal) =>
      this.lose(`the connection ended with ${signal ?? `code ${code}`}`),
    );

    const pick = (isWanted: (name: string) => boolean): NodeJS.ProcessEnv =>
      Object.fromEntries(Object.entries(env).filter(([name]) => isWanted(name)));
    const defaults = pick((name) => !NOT_PASSED_ON.test(name));
    const overrides = pick((name) => /^(INUK|NODE)_/.test(name) || given.includes(name));
    this.order({ type: 'environment', defaults, overrides });
  }

  start(spec: ChildSpec): Child {
    const { rank } = spec.assignment;
    const streams = {
      stdout: new PassThrough(),
      stderr: new PassThrough(),
      reports: new PassThrough(),
    };
    const exited = new Promise<Exit>((end) => this.remotes.set(rank, { streams, end }));
    const closed = exited.then(async () => {
      const ends = STREAMS.map(
        (name) => new Promise((resolve) => streams[name].end().once('end', resolve)),
      );
      await Promise.all(ends);
    });
    for (const name of STREAMS) streams[name].on('drain', () => this.shell.stdout.resume());
    this.order({ type: 'start', spec });
    if (spec.readsStdin) this.feed(rank);
    return {
      ...streams,
      exited,
      closed,
      command: (line) => this.order({ type: 'command', rank, line }),
      endChildren: () => this.order({ type: 'endChildren', rank }),
      unref: () => (this.timer.unref(), unrefProcess(this.shell)),
      signal: (name) => {
        this.order({ type: 'signal', rank, name });
        if (name === 'SIGKILL') this.expectEnd();
      },
    };
  }

  close(): void {
    clearInterval(this.timer);
    this.stdin?.destroy();
    this.shell.stdin.end();
    this.expectEnd();
  }

  private order(order: Order): void {
    write(this.shell.stdin, order);
  }

  private feed(rank: number): void {
    const stdin = (this.stdin = process.stdin);
    stdin.on('data', (chunk: Buffer) => {
      stdin.pause();
      this.order({ type: 'stdin', rank, data: chunk.toString('base64') });
    });
    for (const event of ['end', 'error'])
      stdin.on(event, () => this.order({ type: 'stdin', rank }));
  }

  private take(news: News): void {
    this.silentBeats = 0;
    this.hasAnswered = true;
    if (news.type === 'fed') this.stdin?.resume();
    else if (news.type === 'unstarted') this.lose(news.text, false);
    else if (news.type === 'ended') this.end(news.rank, news);
    else if ('data' in news) {
      const stream = this.remotes.get(news.rank)?.streams[news.type];
      if (stream?.write(Buffer.from(news.data, 'base64')) === false) this.shell.stdout.pause();
    }
  }

  private end(rank: number, exit: Exit): void {
    this.remotes.get(rank)?.end(exit);
    this.remotes.delete(rank);
    // A stream that has been ended says nothing when it has drained.
    this.shell.stdout.resume();
  }

  /** Counts beats and not time, so that a launcher that was suspended or blocked blames nobody. */
  private checkPulse(): void {
    const most = Math.max(this.silence, this.hasAnswered ? 0 : FIRST_SILENCE_SECONDS);
    if (!this.shell.stdout.isPaused() && ++this.silentBeats * HEARTBEAT_MS >= most * 1000)
      this.lose(`it has not answered for ${most} s`);
  }

  private expectEnd(): void {
    setTimeout(() => this.lose('it does not obey'), OBEDIENCE_MS).unref();
  }

  private lose(why: string, hasStarted = this.hasAnswered): void {
    const { host, noise, remotes, shell } = this;
    clearInterval(this.timer);
    if (remotes.size > 0) {
      const what = hasStarted ? `host ${host} is lost` : `cannot start ranks on ${host}`;
      const said = noise.trim() && `\n${noise.trim()}`;
      this.onLoss(`${what}: ${why.replace(/\.$/, '')}.${said}`, hasStarted);
    }
    for (const rank of remotes.keys()) this.end(rank, { code: null, signal: 'SIGKILL' });
    shell.kill('SIGKILL');
    for (const stream of shell.stdio) stream?.destroy();
  }
}
