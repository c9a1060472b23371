// Copies a project to the hosts of a job, as KaTools' Mput does: along a chain, in which each host
// passes the bytes on as they come. The launcher sends each file once, and only if some host lacks it.
import { createHash, randomBytes } from 'node:crypto';
import { createReadStream, readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { codeOf, failure, messageOf } from '../../base/errors.js';
import { ownFile } from '../../base/places.js';
import { addressesAmong, addressIn, candidates, type Cidr } from '../../engine/addresses.js';
import type { HostEntry } from '../hosts.js';
import type { Plan } from '../plan.js';
import { recordingFiles } from '../recording.js';
import { FIRST_SILENCE_SECONDS, MARK } from '../remote/protocol.js';
import { keyOf, RemoteShell } from '../remote/shell.js';
import type {
  Answer,
  ProjectEntry,
  FileEntry,
  Listen,
  Needs,
  StageOffer,
  Transfer,
} from './messages.js';
import { listProject, projectRoot } from './project.js';
import { StagedHost } from './staged-host.js';

/** A shell script that runs Node from the launcher's path, or else from the host's PATH. */
const FIND_NODE = 'node=$1; shift; [ -x "$node" ] || node=node; exec "$node" "$@"';

function receiverCommand(): string[] {
  const text = readFileSync(ownFile('launch/stage/receiver.js'), 'base64');
  return [
    'sh',
    '-c',
    FIND_NODE,
    'sh',
    process.execPath,
    '-e',
    `import("data:text/javascript;base64,${text}")`,
  ];
}

/** The launcher's side of one host's receiver. */
class Receiver {
  private readonly shell: RemoteShell<Answer>;
  private readonly silence: NodeJS.Timeout;
  private onAnswer: (value: never) => void = () => {};

  constructor(
    readonly entry: HostEntry,
    { spread, env }: Plan,
    onFailure: (error: Error) => void,
  ) {
    const fail = (why: string): void =>
      onFailure(
        failure(
          'ERR_LAUNCH',
          `cannot stage the project on ${entry.host}: ${this.shell.explain(why)}`,
        ),
      );
    const take = (answer: Answer): void => {
      this.silence.refresh();
      if (answer.error !== undefined) fail(answer.error);
      else if ('value' in answer) this.onAnswer(answer.value as never);
    };
    this.shell = new RemoteShell(entry, spread!.way, receiverCommand(), env, take, fail);
    this.silence = setTimeout(
      () => fail(`it has not answered for ${FIRST_SILENCE_SECONDS} s`),
      1000 * FIRST_SILENCE_SECONDS,
    );
  }

  ask<T>(order: StageOffer | Listen | Transfer): Promise<T> {
    void this.send(`${JSON.stringify(order)}\n`);
    return new Promise((resolve) => (this.onAnswer = resolve));
  }

  send(bytes: Buffer | string): Promise<unknown> {
    return new Promise((resolve) => this.shell.process.stdin.write(bytes, resolve));
  }

  /** Closes the receiver's stdin, which makes it exit. */
  close(hasFailed: boolean): void {
    const { stdin, stdout } = this.shell.process;
    clearTimeout(this.silence);
    stdout.removeAllListeners('data').resume();
    stdin.end();
    if (hasFailed) this.shell.kill();
    else setTimeout(() => this.shell.kill(), 1000 * FIRST_SILENCE_SECONDS).unref();
  }
}

async function sendFiles(
  first: Receiver,
  files: readonly FileEntry[],
  signal: AbortSignal,
): Promise<void> {
  for (const { path, size } of files.filter((file) => file.size > 0)) {
    let sent = 0;
    for await (const chunk of createReadStream(path, { end: size - 1, signal })) {
      sent += (chunk as Buffer).length;
      await first.send(chunk as Buffer);
    }
    if (sent < size) throw new Error(`${path} has changed while it was sent`);
  }
}

/** Sends the files along `chain`, which holds the hosts that lack any. */
async function transfer(
  chain: readonly (readonly [Receiver, Needs])[],
  entries: readonly ProjectEntry[],
  wanted: string | undefined,
  signal: AbortSignal,
): Promise<void> {
  const addressesAt = (index: number): Cidr[] =>
    addressesAmong(chain[index][1].interfaces, wanted, chain[index][0].entry.host);
  // Each host gets what it lacks, and what any host after it does.
  const lacking = new Set<number>();
  const files = chain
    .toReversed()
    .map(
      ([, { needed }]) => (
        needed.forEach((index) => lacking.add(index)),
        [...lacking].toSorted((a, b) => a - b)
      ),
    )
    .toReversed();
  const links = await Promise.all(
    chain.map(async ([receiver, { publicAddress }], index): Promise<Transfer['next']> => {
      if (index === 0) return void (await receiver.ask({}));
      const key = randomBytes(32).toString('hex');
      const own = candidates(addressesAt(index), addressesAt(index - 1)).slice(
        0,
        wanted ? 1 : undefined,
      );
      const port = await receiver.ask<number>({ key, address: wanted && addressIn(own[0]) });
      return {
        host: receiver.entry.host,
        addresses: publicAddress ? [publicAddress] : own,
        port,
        key,
        files: files[index],
      };
    }),
  );
  await Promise.all([
    ...chain.map(([receiver], index) =>
      receiver.ask({ files: files[index], next: links[index + 1] }),
    ),
    sendFiles(
      chain[0][0],
      files[0].map((index) => entries[index] as FileEntry),
      signal,
    ),
  ]);
}

async function stageOn(
  receivers: readonly Receiver[],
  root: string,
  { env }: Plan,
  signal: AbortSignal,
): Promise<Needs[]> {
  // The agents are the launcher's, which may be another copy of the package than the project's.
  const entries = await listProject(root, [fileURLToPath(ownFile('..'))], signal);
  const offer: StageOffer = {
    mark: MARK,
    name: createHash('sha256').update(`${hostname()} ${root}`).digest('hex').slice(0, 16),
    parent: env.INUK_STAGE_DIR || undefined,
    entries: gzipSync(JSON.stringify(entries)).toString('base64'),
  };
  const needs = await Promise.all(receivers.map((receiver) => receiver.ask<Needs>(offer)));
  const chain = receivers
    .map((receiver, index) => [receiver, needs[index]] as const)
    .filter(([, { needed }]) => needed.length > 0);
  if (chain.length > 0) await transfer(chain, entries, env.INUK_INTERFACE || undefined, signal);
  return needs;
}

/**
 * Stages the project, and returns each host by its `keyOf`. Ranks on the launcher's own host use
 * the project itself.
 */
export async function stage(plan: Plan, cancel: AbortSignal): Promise<Map<string, StagedHost>> {
  const { entries, isHere } = plan.spread!;
  const hosts = new Map(
    entries.filter((_, rank) => !isHere(rank)).map((entry) => [keyOf(entry), entry]),
  );
  if (hosts.size === 0) return new Map();
  const root = projectRoot(plan.cwd, plan.programs);
  const failed = new AbortController();
  const signal = AbortSignal.any([cancel, failed.signal]);
  const ended = new Promise<never>((_, reject) =>
    signal.addEventListener('abort', () => reject(signal.reason)),
  );
  const receivers = [...hosts.values()].map(
    (entry) => new Receiver(entry, plan, (error) => failed.abort(error)),
  );
  try {
    const needs = await Promise.race([stageOn(receivers, root, plan, signal), ended]);
    const staged = new Map(
      [...hosts.keys()].map((key, index) => [key, new StagedHost(needs[index], plan)]),
    );
    const cwds = entries.map((entry, rank) => [rank, staged.get(keyOf(entry))?.locate(plan.cwd)]);
    if (plan.record) recordingFiles().noteStagedCwds(plan.record, Object.fromEntries(cwds));
    return staged;
  } catch (error) {
    failed.abort();
    throw codeOf(error) === 'ERR_LAUNCH'
      ? error
      : failure('ERR_LAUNCH', `cannot stage the project: ${messageOf(error)}.`);
  } finally {
    for (const receiver of receivers) receiver.close(signal.aborted);
  }
}
