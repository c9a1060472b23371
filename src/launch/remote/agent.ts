// Starts and watches the ranks of one host, for a launcher on another. When it ends, they do.
import { once } from 'node:events';
import { createReadStream, existsSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { addon } from '../../engine/addon.js';
import { type ChildSpec, type LocalChild, startChild, whyUnstarted } from '../child.js';
import { FORWARDED_SIGNALS } from '../control.js';
import { CleanupShell } from '../cleanup-shell.js';
import { HEARTBEAT_MS, type News, type Order, read, STREAMS, write } from './protocol.js';

const FIRST_READ_POLL_MS = 20;

const children = new Map<number, LocalChild>();
const cleanupShell = new CleanupShell();
/** The recording of a staged job. */
let scratch: string | undefined;
let endsChildren = true;
// Our own flags to srun must not become those of an srun that a rank starts.
let env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^SLURM_(NTASKS_PER_NODE|CPU_BIND)/.test(name)),
);

function tell(news: News): void {
  write(process.stdout, news);
}

async function sendFiles(rank: number, folder: string): Promise<void> {
  for (const name of existsSync(folder) ? readdirSync(folder) : []) {
    // An empty file counts too.
    tell({ type: 'file', rank, name, data: '' });
    for await (const chunk of createReadStream(join(folder, name))) {
      tell({ type: 'file', rank, name, data: (chunk as Buffer).toString('base64') });
      if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
    }
  }
}

async function start(spec: ChildSpec, returns: string | undefined): Promise<void> {
  const { rank } = spec.assignment;
  scratch = returns && dirname(returns);
  try {
    if (!existsSync(spec.cwd))
      throw new Error(
        `there is no directory ${spec.cwd}. Every host needs the project at the same path, or --stage`,
      );
    const child = await startChild(spec, { env, stdin: 'pipe', cleanupShell });
    children.set(rank, child);
    for (const type of STREAMS)
      child[type].on('data', (chunk: Buffer) =>
        tell({ type, rank, data: chunk.toString('base64') }),
      );
    void child.closed.then(async () => {
      if (returns) await sendFiles(rank, returns);
      tell({ type: 'ended', rank, ...(await child.exited) });
    });
  } catch (error) {
    tell({ type: 'unstarted', text: whyUnstarted(rank, error) });
  }
}

async function feed(
  { stdin, stdinDescriptor: pipe }: LocalChild,
  bytes: Buffer,
  isPeeked = false,
): Promise<void> {
  if (await new Promise((resolve) => stdin!.write(bytes, resolve))) return;
  const isUnread = (): boolean =>
    isPeeked && pipe !== undefined && addon().unreadBytes(pipe) === bytes.length;
  while (!stdin!.destroyed && isUnread()) await sleep(FIRST_READ_POLL_MS);
  if (!stdin!.destroyed) tell({ type: 'fed' });
}

async function obey(order: Order): Promise<void> {
  if (order.type === 'start') return start(order.spec, order.returns);
  if (order.type === 'environment')
    return void (env = { ...order.defaults, ...env, ...order.overrides });
  if (order.type === 'spareChildren') return void (endsChildren = false);
  const child = children.get(order.rank);
  if (!child) return;
  if (order.type === 'command') child.command(order.line);
  else if (order.type === 'resize') child.resize(order.terminals);
  else if (order.type !== 'stdin') child[order.type](order.name);
  else if (order.data === undefined) child.stdin!.end();
  else void feed(child, Buffer.from(order.data, 'base64'), order.isPeeked);
}

function leave(): never {
  for (const child of children.values()) child.signal('SIGKILL');
  cleanupShell.close(endsChildren);
  if (scratch) rmSync(scratch, { recursive: true, force: true });
  process.exit();
}

// Slurm signals the agent, which is its task. The launcher decides what follows, for all hosts.
for (const name of FORWARDED_SIGNALS) process.on(name, () => tell({ type: 'signalled', name }));

let obeyed = Promise.resolve();
read<Order>(
  process.stdin,
  (order) => (obeyed = obeyed.then(() => obey(order))),
  () => {},
);
process.stdin.on('end', () => void obeyed.then(leave));
process.stdout.on('error', leave);
tell({ type: 'beat' });
setInterval(() => tell({ type: 'beat' }), HEARTBEAT_MS);
