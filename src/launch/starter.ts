// Starts each rank of a plan where it belongs, and listens to it.
import { counted } from '../base/errors.js';
import type { RankOutput } from '../replay/output.js';
import { type Child, type Exit, startChild } from './child.js';
import { CAUSE_MARKER, readLines, type Report } from './control.js';
import type { Gateway } from './gateway/gateway.js';
import type { Seat } from './gateway/seat.js';
import { type Merger, Source } from './output.js';
import type { Plan } from './plan.js';
import { recordingFiles } from './recording.js';
import { HostLink } from './remote/link.js';

export interface Ending extends Exit {
  /** What Node printed as it died, if the rank left that to it. */
  readonly lastWords: string | undefined;
}

export interface RankEvents {
  report(rank: number, report: Report): void;
  /** After all of its reports and output. */
  ended(rank: number, ending: Ending): void;
  hostLost(text: string, hasStarted: boolean): void;
}

export interface Manner {
  /** Whether rank 0 gets ours. */
  readonly readsStdin: boolean;
  readonly wantsResults: boolean;
  /** Of a recorded job. Its ranks start at once, but load the program only when this has resolved. */
  readonly gate?: Promise<void>;
}

export class Starter {
  /** Of the ranks that are recorded or replayed. */
  readonly outputs: RankOutput[] = [];
  private readonly links = new Map<string, HostLink>();
  private readonly seats = new Map<number, Seat>();
  private gateway: Gateway | undefined = undefined;

  constructor(
    private readonly plan: Plan,
    private readonly manner: Manner,
    private readonly output: { stdout: Merger; stderr: Merger },
    private readonly events: RankEvents,
  ) {}

  /** Call first. Rejects if remote ranks are wanted and cannot be listened for. */
  async prepare(): Promise<void> {
    const { plan, manner } = this;
    const { door, ranks: size, typescript, cwd, env } = plan;
    if (typescript)
      await (await import('./typescript/precompile.js')).precompile(typescript, cwd, env);
    if (!door) return;
    const { Gateway } = await import('./gateway/gateway.js');
    const { Seat } = await import('./gateway/seat.js');
    for (let rank = size - door.count; rank < size; rank++)
      this.seats.set(rank, new Seat({ rank, size, wantsResult: manner.wantsResults }, plan));
    this.gateway = new Gateway(door, [...this.seats.values()], plan.env);
    const link = await this.gateway.open();
    const wanted = counted(door.count, 'remote rank');
    if (door.onLink) door.onLink(link);
    else plan.stderr.write(`inuk: the job waits for ${wanted}. Open ${link}\n`);
  }

  /** Ends the remote ranks, which are told why. */
  dismiss(text: string): void {
    for (const seat of this.seats.values()) seat.end(text);
  }

  /** Rejects if this host cannot start another process. It does not wait for other hosts. */
  async start(rank: number): Promise<Child> {
    const { plan, manner, output, events } = this;
    const { cwd, env, referee, spread } = plan;
    const host = spread?.hosts[rank];
    const spec = {
      assignment: {
        rank,
        size: plan.ranks,
        wantsResult: manner.wantsResults,
        isTraced: plan.trace !== undefined,
        host: host?.replace(/.*@/, ''),
      },
      argv: plan.argvOf(rank),
      cwd,
      readsStdin: manner.readsStdin && rank === 0 && !referee,
    };
    const child: Child =
      this.seats.get(rank) ??
      (rank === plan.ranks - 1 ? plan.embedder : undefined) ??
      (host === undefined || spread!.isHere(host)
        ? await startChild(spec, { env, stdin: 'inherit', file: referee?.file ?? plan.timeBoard })
        : this.linkTo(host).start(spec));
    if (plan.embedder) child.unref?.();

    const prefix = Buffer.from(plan.tagOutput ? `[${rank}] ` : '');
    const sources = [
      new Source(child.stdout, output.stdout, prefix),
      new Source(child.stderr, output.stderr, prefix, CAUSE_MARKER),
    ];
    const hashes =
      referee?.outputOf(rank) ?? (plan.record && recordingFiles().outputOf(plan.record, rank));
    if (hashes && !this.seats.has(rank)) {
      this.outputs.push(hashes);
      sources[0].onBytes = (bytes) => hashes.stdout.add(bytes);
      sources[1].onBytes = (bytes) => hashes.stderr.add(bytes);
    }
    readLines(child.reports, (report) => events.report(rank, report as Report));
    void child.exited.then(async (exit) => {
      for (const source of sources) source.hurry();
      await child.closed;
      for (const source of sources) source.close();
      events.ended(rank, { ...exit, lastWords: sources[1].divertedText });
    });
    return child;
  }

  close(): void {
    this.gateway?.close();
    for (const link of this.links.values()) link.close();
  }

  private linkTo(host: string): HostLink {
    const { env, spread } = this.plan;
    if (!this.links.has(host))
      this.links.set(
        host,
        new HostLink(host, spread!.way, env, spread!.given, this.events.hostLost),
      );
    return this.links.get(host)!;
  }
}
