// Starts and watches the ranks of one host, for a launcher on another. When it ends, they do.
import { existsSync } from 'node:fs';
import { startChild, type ChildSpec, whyUnstarted } from '../child.js';
import { HEARTBEAT_MS, type News, type Order, read, STREAMS, write } from './protocol.js';

const children = new Map<number, Awaited<ReturnType<typeof startChild>>>();
let env = process.env;

function tell(news: News): void {
  write(process.stdout, news);
}

async function start(spec: ChildSpec): Promise<void> {
  const { rank } = spec.assignment;
  try {
    if (!existsSync(spec.cwd))
      throw new Error(
        `there is no directory ${spec.cwd}. Every host needs the project at the same path`,
      );
    const child = await startChild(spec, { env, stdin: 'pipe' });
    children.set(rank, child);
    for (const type of STREAMS)
      child[type].on('data', (chunk: Buffer) =>
        tell({ type, rank, data: chunk.toString('base64') }),
      );
    void child.closed.then(async () => tell({ type: 'ended', rank, ...(await child.exited) }));
  } catch (error) {
    tell({ type: 'unstarted', text: whyUnstarted(rank, error) });
  }
}

async function obey(order: Order): Promise<void> {
  if (order.type === 'start') return start(order.spec);
  if (order.type === 'environment')
    return void (env = { ...order.defaults, ...env, ...order.overrides });
  const child = children.get(order.rank);
  if (order.type === 'command') child?.command(order.line);
  else if (order.type === 'signal') child?.signal(order.name);
  else if (order.type === 'endChildren') child?.endChildren();
  else if (order.data === undefined) child?.stdin!.end();
  else
    child?.stdin!.write(
      Buffer.from(order.data, 'base64'),
      (error) => error || tell({ type: 'fed' }),
    );
}

function leave(): never {
  for (const child of children.values()) child.signal('SIGKILL');
  process.exit();
}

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
