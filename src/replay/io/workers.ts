// Records the program's own Workers. Like a child process, a Worker is a source of input, and a
// replay starts none.
import { EventEmitter } from 'node:events';
import { Readable, Writable } from 'node:stream';
import workers, { Worker as RealWorker } from 'node:worker_threads';
import { type Callable, replaceExport } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { isMuted } from '../mute.js';
import { type Args, recordedSync } from './calls.js';
import { withPlainEnvironment } from './environment.js';
import type { SharedMemory } from './shared-memory.js';
import { StandIn } from './stand-in.js';

type Options = ReturnType<Callable>;
const OUTPUTS = ['stdout', 'stderr'] as const;

class WorkerStandIn extends StandIn<RealWorker> {
  readonly exited: Promise<number>;
  readonly outputs = { stdout: new Readable({ read() {} }), stderr: new Readable({ read() {} }) };
  hasExited = false;
  private onExit!: (code: number) => void;

  constructor(
    journal: Journal,
    worker: EventEmitter,
    private readonly options: Options,
    private readonly memory: SharedMemory,
  ) {
    super(journal, 'Worker', worker);
    this.exited = new Promise((resolve) => (this.onExit = resolve));
  }

  bind(real: RealWorker): void {
    this.attach(real, ['online', 'message', 'messageerror', 'error', 'exit']);
    for (const name of OUTPUTS)
      real[name]
        .unpipe(process[name])
        .on('data', (bytes) => this.queue.push([name, bytes]))
        .resume();
  }

  /**
   * Posts a message. A replay keeps only the side effects: the check that the value can be cloned,
   * and the transfer.
   */
  send(value: unknown, transfer: Options, post: () => void): void {
    this.memory.addFrom(value);
    this.memory.refresh();
    if (!this.journal.isReplaying) return post();
    structuredClone(value, { transfer: transfer?.transfer ?? transfer });
  }

  protected override handle(name: string, args: Args): void {
    this.memory.refresh();
    if (name === 'stdout' || name === 'stderr') {
      this.outputs[name].push(args[0]);
      if (this.options[name]) return;
      process[name].write(args[0]);
      // Unless the program reads the stream, the chunk would stay buffered for ever.
      if (this.outputs[name].readableFlowing === null) this.outputs[name].read();
    } else if (name === 'exit') {
      this.retire();
      this.hasExited = true;
      for (const stream of Object.values(this.outputs)) stream.push(null);
      this.onExit(args[0]);
      super.handle(name, args);
    } else {
      super.handle(name, args);
    }
  }
}

export function recordWorkers(journal: Journal, memory: SharedMemory): void {
  class Worker extends EventEmitter {
    declare readonly stdin: Writable | null;
    declare readonly performance: { eventLoopUtilization: Callable };
    readonly #standIn!: WorkerStandIn;
    readonly #threadId!: number;
    readonly #limits!: object;

    constructor(file: string, given: Options = {}) {
      super();
      if (isMuted())
        return Reflect.construct(RealWorker, [file, given], subclassOfReal(new.target));
      const options = { ...given, workerData: withPlainEnvironment(given?.workerData) };
      let real: RealWorker | undefined;
      const start = (): unknown => {
        real = new RealWorker(file, options);
        return [real.threadId, real.resourceLimits];
      };
      // Shared memory is recorded now, before the Worker can write to it.
      memory.addFrom(options.workerData);
      memory.refresh();
      [this.#threadId, this.#limits] = recordedSync(journal, 'Worker', start)();
      const standIn = (this.#standIn = new WorkerStandIn(journal, this, options, memory));
      if (real) standIn.bind(real);
      else structuredClone(options.workerData, { transfer: options.transferList });
      const eventLoopUtilization: Callable = (...args) =>
        journal.lookups.read('Worker.eventLoopUtilization', () =>
          real?.performance.eventLoopUtilization(...args),
        );
      const stdin = new Writable({
        write: (bytes, _, done) => (standIn.command((it) => it.stdin!.write(bytes)), done()),
        final: (done) => (standIn.command((it) => it.stdin!.end()), done()),
      });
      Object.assign(this, {
        stdin: options.stdin ? stdin : null,
        performance: { eventLoopUtilization },
      });
    }

    get threadId(): number {
      return this.#standIn.hasExited ? -1 : this.#threadId;
    }

    get resourceLimits(): object {
      return this.#standIn.hasExited ? {} : this.#limits;
    }

    get stdout(): Readable {
      return this.#standIn.outputs.stdout;
    }

    get stderr(): Readable {
      return this.#standIn.outputs.stderr;
    }

    postMessage(given: unknown, transfer?: Options): void {
      const value = withPlainEnvironment(given);
      this.#standIn.send(value, transfer, () => this.#standIn.real!.postMessage(value, transfer));
    }

    terminate(): Promise<number | undefined> {
      if (this.#standIn.hasExited) return Promise.resolve(undefined);
      this.#standIn.command((real) => real.terminate());
      return this.#standIn.exited;
    }

    ref(): void {
      this.#standIn.setRef('ref');
    }

    unref(): void {
      this.#standIn.setRef('unref');
    }

    async [Symbol.asyncDispose](): Promise<void> {
      await this.terminate();
    }
  }

  /** Within `external`, a class that extends ours must give a real Worker with its own methods. */
  const subclassOfReal = (type: Function): Function => {
    if (type === Worker) return RealWorker;
    const base = subclassOfReal(Object.getPrototypeOf(type)) as typeof RealWorker;
    const made = class extends base {};
    Object.defineProperties(made.prototype, Object.getOwnPropertyDescriptors(type.prototype));
    return made;
  };
  replaceExport(workers, 'Worker', Worker as never);
}
