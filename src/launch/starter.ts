// Starts each rank of a plan where it belongs, and listens to it.
import { counted } from '../base/errors.js';
import type { RankOutput } from '../replay/output.js';
import { type Child, type Exit, startChild } from './child.js';
import { CAUSE_MARKER, readLines, type Report } from './control.js';
import type { Gateway } from './gateway/gateway.js';
import type { RemoteRankProxy } from './gateway/remote-rank-proxy.js';
import { type Merger, OutputSource } from './output.js';
import type { Plan } from './plan.js';
import { recordingFiles } from './recording.js';
import { CleanupShell } from './cleanup-shell.js';
import { type HostEvents, HostLink } from './remote/link.js';
import { keyOf } from './remote/shell.js';
import type { StagedHost } from './stage/staged-host.js';
import type { Terminals } from './stdio.js';

export interface RankExit extends Exit {
  /** What Node printed as the rank died, if the rank left it to Node to report the error. */
  readonly crashOutput: string | undefined;
}

export interface RankEvents extends HostEvents {
  report(rank: number, report: Report): void;
  /** Called after all of the rank's reports and output. */
  ended(rank: number, ending: RankExit): void;
}

export interface StartOptions {
  /** Whether rank 0 gets the launcher's stdin. */
  readonly readsStdin: boolean;
  readonly wantsResults: boolean;
  /** The ranks of a recorded job start at once, but load the program only when this has resolved. */
  readonly gate?: Promise<void>;
}

export class Starter {
  /** The output of the ranks that are recorded or replayed. */
  readonly outputs: RankOutput[] = [];
  private readonly links = new Map<string, HostLink>();
  private readonly proxies = new Map<number, RemoteRankProxy>();
  private readonly children: Child[] = [];
  private readonly cleanupShell = new CleanupShell();
  private staged = new Map<string, StagedHost>();
  private staging: AbortController | undefined = undefined;
  private gateway: Gateway | undefined = undefined;

  constructor(
    private readonly plan: Plan,
    private readonly options: StartOptions,
    private readonly output: { stdout: Merger; stderr: Merger },
    private readonly events: RankEvents,
  ) {}

  /** Call first. Rejects if the project cannot be staged, or remote ranks cannot be listened for. */
  async prepare(): Promise<void> {
    const { plan, options } = this;
    const { gatewayOptions, ranks: size, typescript, cwd, env } = plan;
    for (const stream of new Set([plan.stdout, plan.stderr]))
      if (Reflect.get(stream, 'isTTY')) stream.on('resize', this.resize);
    if (plan.isStaged) {
      const { signal } = (this.staging = new AbortController());
      this.staged = await (await import('./stage/stage.js')).stage(plan, signal);
    }
    for (const file of typescript)
      await (await import('./typescript/precompile.js')).precompile(file, cwd, env);
    if (!gatewayOptions) return;
    const { Gateway } = await import('./gateway/gateway.js');
    const { RemoteRankProxy } = await import('./gateway/remote-rank-proxy.js');
    for (let rank = size - gatewayOptions.count; rank < size; rank++)
      this.proxies.set(
        rank,
        new RemoteRankProxy({ rank, size, wantsResult: options.wantsResults }, plan),
      );
    this.gateway = new Gateway(gatewayOptions, [...this.proxies.values()], plan.env);
    const link = await this.gateway.open();
    const wanted = counted(gatewayOptions.count, 'remote rank');
    if (gatewayOptions.onLink) gatewayOptions.onLink(link);
    else plan.stderr.write(`inuk: the job waits for ${wanted}. Open ${link}\n`);
  }

  /** Ends the remote ranks, which are told why. */
  dismiss(text: string): void {
    for (const proxy of this.proxies.values()) proxy.end(text);
    this.staging?.abort();
  }

  /** Rejects if this host cannot start another process. It does not wait for other hosts. */
  async start(rank: number): Promise<Child> {
    const { plan, options, output, events } = this;
    const { cwd, env, replayMonitor, spread } = plan;
    const host = spread?.hosts[rank];
    const isHere = spread?.isHere(rank) ?? true;
    const staged = isHere ? undefined : this.staged.get(keyOf(spread!.entries[rank]));
    const spec = {
      assignment: {
        rank,
        size: plan.ranks,
        wantsResult: options.wantsResults,
        isTraced: plan.trace !== undefined,
        host: host?.replace(/.*@/, ''),
      },
      argv: plan.argvOf(rank, staged?.locate),
      cwd: staged?.locate(cwd) ?? cwd,
      terminals: this.terminals(),
      readsStdin: options.readsStdin && rank === 0 && !replayMonitor,
    };
    const child: Child =
      this.proxies.get(rank) ??
      (rank === plan.ranks - 1 ? plan.embedder : undefined) ??
      (isHere
        ? await startChild(spec, {
            env,
            stdin: 'inherit',
            file: replayMonitor?.file ?? plan.timeBoard,
            cleanupShell: this.cleanupShell,
          })
        : this.linkTo(rank).start(spec));
    this.children.push(child);
    if (plan.embedder) child.unref?.();

    const prefix = Buffer.from(plan.tagOutput ? `[${rank}] ` : '');
    const sources = [
      new OutputSource(child.stdout, output.stdout, prefix),
      new OutputSource(child.stderr, output.stderr, prefix, CAUSE_MARKER),
    ];
    const hashes =
      replayMonitor?.outputOf(rank) ??
      (plan.record && recordingFiles().outputOf(plan.record, rank));
    if (hashes && !this.proxies.has(rank)) {
      this.outputs.push(hashes);
      sources[0].onBytes = (bytes) => hashes.stdout.add(bytes);
      sources[1].onBytes = (bytes) => hashes.stderr.add(bytes);
    }
    readLines(child.reports, (report) => events.report(rank, report as Report));
    void child.exited.then(async (exit) => {
      for (const source of sources) source.stopPausing();
      await child.closed;
      for (const source of sources) source.close();
      events.ended(rank, { ...exit, crashOutput: sources[1].divertedText });
    });
    return child;
  }

  /** With `endsChildren`, what the ranks have started ends too. */
  close(endsChildren: boolean): void {
    for (const stream of [this.plan.stdout, this.plan.stderr])
      if (Reflect.get(stream, 'isTTY')) stream.off('resize', this.resize);
    this.cleanupShell.close(endsChildren);
    this.gateway?.close();
    for (const link of this.links.values()) link.close(endsChildren);
  }

  private terminals(): Terminals {
    const { stdout, stderr, ranks, tagOutput, hasTerminals } = this.plan;
    const taken = tagOutput ? `[${ranks - 1}] `.length : 0;
    return [stdout, stderr].map((stream) => {
      const { isTTY, columns = 0, rows = 0 } = stream as Partial<NodeJS.WriteStream>;
      return isTTY && hasTerminals ? { columns: Math.max(columns - taken, 0), rows } : null;
    });
  }

  private readonly resize = (): void => {
    for (const child of this.children) child.resize?.(this.terminals());
  };

  private linkTo(rank: number): HostLink {
    const { env, spread } = this.plan;
    const entry = spread!.entries[rank];
    const key = keyOf(entry);
    if (!this.links.has(key))
      this.links.set(key, new HostLink(entry, spread!, env, this.events, this.staged.get(key)));
    return this.links.get(key)!;
  }
}
