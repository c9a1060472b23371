// A launcher's one connection to another host.
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../base/errors.js';
import { hostSilence } from '../../base/limits.js';
import { ownFile } from '../../base/places.js';
import type { Child, ChildSpec, Exit } from '../child.js';
import type { ForwardedSignal } from '../control.js';
import type { HostEntry } from '../hosts.js';
import { unrefProcess } from '../processes.js';
import type { Spread } from '../spread.js';
import type { StagedHost } from '../stage/staged-host.js';
import {
  FIRST_SILENCE_SECONDS,
  HEARTBEAT_MS,
  type AgentMessage,
  type AgentCommand,
  STREAMS,
  write,
} from './protocol.js';
import { RemoteShell } from './shell.js';
import { StdinFeed } from './stdin-feed.js';

const AGENT = fileURLToPath(ownFile('launch/remote/agent.js'));
// How long a host may take to kill a rank, or to hang up, before its remote shell is killed
// instead.
const KILL_TIMEOUT_MS = 2000;
/** Variables that describe the launcher's own login, or its own host. */
const NOT_PASSED_ON = /^(SSH_|XDG_|SLURM_|DISPLAY$|TMPDIR$|HOSTNAME$|INUK_PUBLIC_ADDRESS$)/;

export interface HostEvents {
  /** Called before the ranks that are left on the host are reported as ended. */
  hostLost(text: string, hasStarted: boolean): void;
  /** The host's agent has got a signal. */
  signalled(signal: ForwardedSignal): void;
}

interface Remote {
  readonly streams: Record<(typeof STREAMS)[number], PassThrough>;
  end(exit: Exit): void;
}

export class HostLink {
  private readonly shell: RemoteShell<AgentMessage>;
  private readonly remotes = new Map<number, Remote>();
  private readonly timer = setInterval(() => this.checkHeartbeat(), HEARTBEAT_MS);
  private readonly silence: number;
  private silentBeats = 0;
  private hasAnswered = false;
  private readonly killed = new Set<number>();
  private killTimer: NodeJS.Timeout | undefined;
  private stdin: StdinFeed | undefined;

  constructor(
    private readonly entry: HostEntry,
    { way, given }: Spread,
    env: NodeJS.ProcessEnv,
    private readonly events: HostEvents,
    private readonly staged: StagedHost | undefined,
  ) {
    this.silence = hostSilence(env);
    const agent = staged ? [staged.node, staged.locate(AGENT)] : [process.execPath, AGENT];
    this.shell = new RemoteShell(
      entry,
      way,
      agent,
      env,
      (message) => this.take(message),
      (why) => this.lose(why),
    );

    const theirs = Object.entries({ ...env, ...staged?.env });
    const pick = (isWanted: (name: string) => boolean): NodeJS.ProcessEnv =>
      Object.fromEntries(theirs.filter(([name]) => isWanted(name)));
    const defaults = pick((name) => !NOT_PASSED_ON.test(name));
    const overrides = pick(
      (name) => (/^(INUK|NODE|FI)_/.test(name) && name in defaults) || given.includes(name),
    );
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
    for (const name of STREAMS) streams[name].on('drain', () => this.shell.process.stdout.resume());
    this.order({ type: 'start', spec, returns: this.staged?.recordingOf(rank) });
    if (spec.readsStdin)
      this.stdin = new StdinFeed((piece, isPeeked) =>
        this.order({ type: 'stdin', rank, data: piece?.toString('base64'), isPeeked }),
      );
    return {
      ...streams,
      exited,
      closed,
      command: (line) => this.order({ type: 'command', rank, line }),
      forward: (name) => this.order({ type: 'forward', rank, name }),
      resize: (terminals) => this.order({ type: 'resize', rank, terminals }),
      unref: () => (this.timer.unref(), unrefProcess(this.shell.process)),
      signal: (name) => {
        this.order({ type: 'signal', rank, name });
        if (name === 'SIGKILL' && this.remotes.has(rank)) this.expectEnd(rank);
      },
    };
  }

  close(endsChildren: boolean): void {
    clearInterval(this.timer);
    this.stdin?.close();
    if (!endsChildren) this.order({ type: 'spareChildren' });
    this.shell.process.stdin.end();
    this.expectEnd();
  }

  private order(order: AgentCommand): void {
    write(this.shell.process.stdin, order);
  }

  private keepFile({ rank, name, data }: AgentMessage & { type: 'file' }): void {
    // The rank has ended as it was told to, though sending a long recording takes time.
    this.killTimer?.refresh();
    try {
      this.staged!.append(rank, name, Buffer.from(data, 'base64'));
    } catch (error) {
      this.lose(`its recording cannot be kept: ${messageOf(error)}`);
    }
  }

  private take(message: AgentMessage): void {
    this.silentBeats = 0;
    this.hasAnswered = true;
    if (message.type === 'fed') this.stdin?.next();
    else if (message.type === 'signalled') this.events.signalled(message.name);
    else if (message.type === 'file') this.keepFile(message);
    else if (message.type === 'unstarted') this.lose(message.text, false);
    else if (message.type === 'ended') this.end(message.rank, message);
    else if ('data' in message) {
      const stream = this.remotes.get(message.rank)?.streams[message.type];
      if (stream?.write(Buffer.from(message.data, 'base64')) === false)
        this.shell.process.stdout.pause();
    }
  }

  private end(rank: number, exit: Exit): void {
    this.remotes.get(rank)?.end(exit);
    this.remotes.delete(rank);
    // Reading resumes here, since a stream that has been ended emits no 'drain'.
    this.shell.process.stdout.resume();
  }

  /**
   * Counts heartbeats and not time, so that a launcher that was suspended or blocked does not take
   * the host for lost.
   */
  private checkHeartbeat(): void {
    const most = Math.max(this.silence, this.hasAnswered ? 0 : FIRST_SILENCE_SECONDS);
    if (!this.shell.process.stdout.isPaused() && ++this.silentBeats * HEARTBEAT_MS >= most * 1000)
      this.lose(`it has not answered for ${most} s`);
  }

  /** Gives the host up as lost unless every killed rank ends in time or, given no rank, its shell does. */
  private expectEnd(rank?: number): void {
    if (rank !== undefined) this.killed.add(rank);
    const isLate = (): boolean =>
      rank === undefined || [...this.killed].some((each) => this.remotes.has(each));
    const check = (): unknown => isLate() && this.lose('it does not obey');
    clearTimeout(this.killTimer);
    this.killTimer = setTimeout(check, KILL_TIMEOUT_MS).unref();
  }

  private lose(why: string, hasStarted = this.hasAnswered): void {
    const { entry, remotes, shell } = this;
    clearInterval(this.timer);
    if (remotes.size > 0) {
      const what = hasStarted
        ? `host ${entry.host} is lost`
        : `cannot start ranks on ${entry.host}`;
      this.events.hostLost(`${what}: ${shell.explain(why)}`, hasStarted);
    }
    for (const rank of remotes.keys()) this.end(rank, { code: null, signal: 'SIGKILL' });
    shell.kill();
  }
}
