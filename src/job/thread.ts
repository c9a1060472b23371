// A pool thread's life: attach to the rank, load the program, and run tasks.
import { workerData } from 'node:worker_threads';
import { failure } from '../base/errors.js';
import { TYPESCRIPT_FILE } from '../base/loader.js';
import { answerInquiries } from '../deadlock/inquiry.js';
import { system } from '../engine/system.js';
import { Launched } from '../launch/membership.js';
import { home } from '../locks/home.js';
import { Ports } from '../ports/port.js';
import { loadFailure, poolThread, type Program } from './program.js';
import { ThreadBackend } from '../threads/port-proxy.js';
import { takeOverOutput } from '../threads/output.js';
import { SharedBufferChannel } from '../threads/shared-buffers.js';
import { Runner } from '../threads/runner.js';
import { attach, setUpLocks, type ThreadSetup } from '../threads/setup.js';
import { Spawner } from '../threads/spawner.js';
import type { Context } from './interfaces.js';
import { createContext, createWorld } from './world.js';

const setup = workerData as ThreadSetup;
const program = setup.program as Program;
const { module, argv, assignment, isEmbedded } = program;
const launcher = assignment && new Launched(assignment);
const flushOutput = takeOverOutput();
process.argv = [...argv];
process.on('exit', flushOutput);

const journaling = setup.journal && (await import('./journaling.js'));
const journal = journaling?.openPoolJournal(setup, launcher);

const tracing = assignment?.isTraced ? await import('../trace/tracer.js') : undefined;
const tracer = tracing?.startTracer(setup.thread, launcher!);

// A fault also goes straight to the launcher, since the main thread may be computing.
const layers = await attach(setup, (error) => launcher?.fail(error));
const { messaging, attachment, pool } = layers;
setUpLocks(messaging, attachment);
const bufferChannel = SharedBufferChannel.open(messaging, setup.port);
const backend = new ThreadBackend(messaging, pool);
const ports = Ports.open(messaging, backend, `${setup.rank}.${setup.generation}`);
const spawner = new Spawner(messaging, pool, () => bufferChannel, setup.spawnedOn);
const world = createWorld({
  messaging,
  ports,
  layout: setup.layout,
  places: setup.places,
  spawner: { spawn: (...args) => (runner.willJoin(), spawner.spawn(...args)) },
  windows: attachment.windows,
  channels: undefined,
  abort(code) {
    flushOutput();
    if (isEmbedded) process.exit(code);
    launcher?.abort(code);
    journal?.exit(code, true);
    return system().exitProcess(code);
  },
});
const runner: Runner<Context> = new Runner(
  { ...layers, bufferChannel, backend, flushOutput, isEmbedded },
  (task) => createContext(world, task),
);

answerInquiries(messaging, () => runner.current);
tracer?.attach(messaging);

async function load(): Promise<void> {
  if (module === undefined) {
    throw failure(
      'ERR_INVALID_ARGUMENT',
      'threads need a file to load the services from. Give run the option `module`.',
    );
  }
  if (TYPESCRIPT_FILE.test(module)) await import('../launch/register.js');
  journaling?.orderAmbient(journal!);
  // A module that awaits `run` never finishes loading, and one without `run` never calls it.
  await new Promise((resolve, reject) => {
    poolThread.module = module;
    poolThread.onRun = () => resolve(undefined);
    import(module).then(resolve, reject);
  });
}

process.on('uncaughtException', (error) => {
  if (process.listenerCount('uncaughtException') > 1) return;
  // A server that the module starts may fail to bind after loading is over, which is still a load
  // failure.
  const isFromLoading =
    !runner.hasBegun || /^(listen|bind)$/.test(Reflect.get(Object(error), 'syscall'));
  runner.crash(isFromLoading ? loadFailure(program, error) : error);
});
journal?.start();
home.loading = true;
void load()
  .then(
    () => undefined,
    (error: unknown) => ({ error: loadFailure(program, error) }),
  )
  .then((failed) => {
    setup.alive[setup.thread] = 1;
    runner.open(failed);
  });
