// Runs a root task, and all that it forks, on all the ranks and threads of a job.
import { service, type World } from 'inuktitut';
import { type SharedCell, running } from './cell.js';
import type { WorkerSlot } from './mail.js';
import type { Statistics } from './statistics.js';
import { misuse } from './misuse.js';
import { fixed } from './placement.js';
import { type ExecutionPlan, Site, sites } from './site.js';
import { Fork, Forker, type Task } from './task.js';

/**
 * Creates a rank's Site, and returns its worker slots. It runs on all ranks before any begins, so
 * that every message finds its site.
 */
const PREPARE = service('inuktitut.tasks.prepare', (id: string, { world }): WorkerSlot[] => {
  const { rank, threads } = world;
  sites.set(id, new Site(world, id));
  return threads > 1
    ? Array.from({ length: threads }, (_, index) => [rank, index + 1])
    : [[rank, 0]];
});
const BEGIN = service('inuktitut.tasks.begin', (plan: ExecutionPlan) =>
  sites.get(plan.id)?.begin(plan),
);
const STOP = service('inuktitut.tasks.stop', (id: string) => sites.get(id)!.stop());

let executions = 0;

async function runToEnd(world: World, call: Fork): Promise<Statistics> {
  const { rank: origin } = world;
  const id = `${origin}.${++executions}`;
  const workers = (await world.callAll(PREPARE, id)).flat();
  const seats = world.threads > 1 ? [...workers, [origin, 0] as const] : workers;
  const plan = { id, origin, seats, count: workers.length };
  const site = sites.get(id);
  const outcome = await new Promise<{ error: unknown } | undefined>((resolve) => {
    if (!site)
      return resolve({ error: misuse('execute() is for a main thread, not a spawned one.') });
    site.onFailure = (error) => resolve({ error });
    void world.postAll(BEGIN, plan);
    site.begin(plan);
    site.worker!.submit(call, () => resolve(undefined));
  }).catch((error: unknown) => ({ error }));
  const all = await world.callAll(STOP, id);
  if (outcome) throw outcome.error;
  const of = (field: keyof (typeof all)[number]): number[] => all.map((each) => each[field]);
  const [tasks, steals, transfers] = (['tasks', 'steals', 'transfers'] as const).map((field) =>
    of(field).reduce((a, b) => a + b),
  );
  return { workers: plan.count, tasks, steals, transfers, held: Math.max(...of('held')) };
}

/**
 * Runs a task and all that it forks. Call it on one rank: the others take part while they await
 * anything, or once their `main` has returned. Afterwards the shared objects among the arguments
 * hold their last values. If a task throws, it rejects with that error, and those values are not to
 * be relied on. {@linkcode task} has an example.
 */
export async function execute<Args extends readonly unknown[]>(
  world: World,
  first: Task<Args>,
  ...args: NoInfer<Args>
): Promise<Statistics> {
  if (running.call)
    throw misuse(`task "${running.call.declaration.name}" calls execute(). A task forks instead.`);
  if (typeof world?.callAll !== 'function' || !(first instanceof Forker))
    throw misuse('execute() takes the world, a task and its arguments.');
  const { declaration, placement, args: checked } = first.prepare([...args]);
  const call = new Fork(declaration, checked, placement ?? fixed(world.rank));
  const cells: SharedCell[] = [];
  call.eachAccess((cell) => cells.push(cell));
  for (const cell of cells) cell.isLent = true;
  try {
    return await runToEnd(world, call);
  } finally {
    for (const cell of cells) {
      cell.isLent = false;
      cell.replace(cell.value, undefined);
    }
  }
}
