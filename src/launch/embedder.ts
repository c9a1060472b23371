// The launcher's own process as the last rank of its job. To the supervisor it is a process like the others.
import { fileURLToPath } from 'node:url';
import { codeOf, jobEnded } from '../base/errors.js';
import { ownFile } from '../base/places.js';
import type { Rendezvous } from '../engine/rendezvous.js';
import { explain } from './explain.js';
import { InProcessChild } from './in-process-child.js';
import { errorOf } from './launch.js';
import { makePlan, type PlanOptions } from './plan.js';
import { Supervisor } from './supervisor.js';

export interface EmbeddedLaunch {
  readonly rendezvous: Rendezvous;
  readonly env: NodeJS.ProcessEnv;
  /** Resolves when the launcher has begun to end the ranks. */
  readonly ending: Promise<unknown>;
  /** Gives the cause, once every process has exited. */
  readonly ended: Promise<Error>;
  /**
   * Ends the job because of an error in this process. A rank's death may turn out to be the real
   * cause.
   */
  fail(error: unknown): void;
  stop(): void;
}

/** Starts ranks whose threads load `module`. */
export function launchEmbedded(module: string, options: PlanOptions): EmbeddedLaunch {
  const own = new InProcessChild();
  const plan = makePlan(ownFile('cli/embedded-rank.js'), {
    ...options,
    args: [module, ...(options.args ?? [])],
    // The embedder cannot be recorded, and so neither can its job.
    env: { ...options.env, INUK_RECORD: undefined },
    threadModule: fileURLToPath(module),
  });
  const [rank, size] = [plan.ranks, plan.ranks + 1];
  const supervisor = new Supervisor(
    { ...plan, ranks: size, started: [...plan.started, rank], embedder: own },
    { readsStdin: false, wantsResults: true },
  );
  const ending = Promise.race([own.exited, supervisor.outcome]);
  const secret = own.nextCommand<string>(ending);
  secret.catch(() => {});
  return {
    rendezvous: {
      rank,
      size,
      isEmbedder: true,
      secret: async () => Buffer.from(await secret, 'hex'),
      exchange: (value) => (own.report({ type: 'exchange', value }), own.nextCommand(ending)),
    },
    env: plan.env,
    ending,
    ended: supervisor.outcome.then(({ cause }) => (cause ? errorOf(cause) : jobEnded())),
    fail: (error) =>
      own.report({ type: 'failed', text: explain(error), code: String(codeOf(error)) }),
    stop: () => supervisor.stop({ kind: 'stopped', text: 'the job has been closed.', exitCode: 0 }),
  };
}
