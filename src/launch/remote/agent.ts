// Starts and watches the ranks of one host, for a launcher on another. When the agent ends, so do
// they.
import { once } from 'node:events';
import { createReadStream, existsSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { addon } from '../../engine/addon.js';
import { type ChildSpec, type LocalChild, startChild, whyUnstarted } from '../child.js';
import { FORWARDED_SIGNALS } from '../control.js';
import { CleanupShell } from '../cleanup-shell.js';
import {
  HEARTBEAT_MS,
  type AgentMessage,
  type AgentCommand,
  read,
  STREAMS,
  write,
} from './protocol.js';

const FIRST_READ_POLL_MS = 20;

const children = new Map<number, LocalChild>();
const cleanupShell = new CleanupShell();
/** The temporary folder that holds the recording of a staged job. */
let scratch: string | undefined;
let endsChildren = true;
// Our own flags to srun must not become those of an srun that a rank starts.
let env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^SLURM_(NTASKS_PER_NODE|CPU_BIND)/.test(name)),
);

function tell(message: AgentMessage): void {
  write(process.stdout, message);
}

async function sendFiles(rank: number, folder: string): Promise<void> {
  for (const name of existsSync(folder) ? readdirSync(folder) : []) {
    // An empty first piece makes the launcher create the file, even if it has no contents.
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

async function execute(command: AgentCommand): Promise<void> {
  if (command.type === 'start') return start(command.spec, command.returns);
  if (command.type === 'environment')
    return void (env = { ...command.defaults, ...env, ...command.overrides });
  if (command.type === 'spareChildren') return void (endsChildren = false);
  const child = children.get(command.rank);
  if (!child) return;
  if (command.type === 'command') child.command(command.line);
  else if (command.type === 'resize') child.resize(command.terminals);
  else if (command.type !== 'stdin') child[command.type](command.name);
  else if (command.data === undefined) child.stdin!.end();
  else void feed(child, Buffer.from(command.data, 'base64'), command.isPeeked);
}

function leave(): never {
  for (const child of children.values()) child.signal('SIGKILL');
  cleanupShell.close(endsChildren);
  if (scratch) rmSync(scratch, { recursive: true, force: true });
  process.exit();
}

// Slurm signals the agent, which is its task. The launcher decides what follows, for all hosts.
for (const name of FORWARDED_SIGNALS) process.on(name, () => tell({ type: 'signalled', name }));

let executed = Promise.resolve();
read<AgentCommand>(
  process.stdin,
  (command) => (executed = executed.then(() => execute(command))),
  () => {},
);
process.stdin.on('end', () => void executed.then(leave));
process.stdout.on('error', leave);
tell({ type: 'beat' });
setInterval(() => tell({ type: 'beat' }), HEARTBEAT_MS);
