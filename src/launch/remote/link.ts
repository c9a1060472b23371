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
  type News,
  type Order,
  STREAMS,
  write,
} from './protocol.js';
import { RemoteShell } from './shell.js';
import { StdinFeed } from './stdin-feed.js';

const AGENT = fileURLToPath(ownFile('launch/remote/agent.js'));
// For a host to act on an order to kill, or to hang up, before its shell is ended instead.
const OBEDIENCE_MS = 2000;
/** Variables that describe the launcher's own login, or its own host. */
const NOT_PASSED_ON = /^(SSH_|XDG_|SLURM_|DISPLAY$|TMPDIR$|HOSTNAME$|INUK_PUBLIC_ADDRESS$)/;

export interface HostEvents {
  /** Comes before the ranks that are left there end. */
  hostLost(text: string, hasStarted: boolean): void;
  /** The host's agent has got a signal. */
  signalled(signal: ForwardedSignal): void;
}

interface Remote {
  readonly streams: Record<(typeof STREAMS)[number], PassThrough>;
  end(exit: Exit): void;
}

export class HostLink {
  private readonly shell: RemoteShell<News>;
  private readonly remotes = new Map<number, Remote>();
  private readonly timer = setInterval(() => this.checkHeartbeat(), HEARTBEAT_MS);
  private readonly silence: number;
  private silentBeats = 0;
  private hasAnswered = false;
  private obedience: NodeJS.Timeout | undefined;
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
      (news) => this.take(news),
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

  private order(order: Order): void {
    write(this.shell.process.stdin, order);
  }

  private keepFile({ rank, name, data }: News & { type: 'file' }): void {
    // The host has obeyed, though a long recording takes its time.
    this.obedience?.refresh();
    try {
      this.staged!.append(rank, name, Buffer.from(data, 'base64'));
    } catch (error) {
      this.lose(`its recording cannot be kept: ${messageOf(error)}`);
    }
  }

  private take(news: News): void {
    this.silentBeats = 0;
    this.hasAnswered = true;
    if (news.type === 'fed') this.stdin?.next();
    else if (news.type === 'signalled') this.events.signalled(news.name);
    else if (news.type === 'file') this.keepFile(news);
    else if (news.type === 'unstarted') this.lose(news.text, false);
    else if (news.type === 'ended') this.end(news.rank, news);
    else if ('data' in news) {
      const stream = this.remotes.get(news.rank)?.streams[news.type];
      if (stream?.write(Buffer.from(news.data, 'base64')) === false)
        this.shell.process.stdout.pause();
    }
  }

  private end(rank: number, exit: Exit): void {
    this.remotes.get(rank)?.end(exit);
    this.remotes.delete(rank);
    // A stream that has been ended says nothing when it has drained.
    this.shell.process.stdout.resume();
  }

  /** Counts beats and not time, so that a launcher that was suspended or blocked blames nobody. */
  private checkHeartbeat(): void {
    const most = Math.max(this.silence, this.hasAnswered ? 0 : FIRST_SILENCE_SECONDS);
    if (!this.shell.process.stdout.isPaused() && ++this.silentBeats * HEARTBEAT_MS >= most * 1000)
      this.lose(`it has not answered for ${most} s`);
  }

  /** Expects the end of one rank, or else of the shell. */
  private expectEnd(rank?: number): void {
    const check = (): unknown =>
      (rank === undefined || this.remotes.has(rank)) && this.lose('it does not obey');
    clearTimeout(this.obedience);
    this.obedience = setTimeout(check, OBEDIENCE_MS).unref();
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
