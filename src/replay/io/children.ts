// Records child processes. A replay starts none.
import childProcess, { ChildProcess, type SpawnSyncReturns } from 'node:child_process';
import type { Socket } from 'node:net';
import { promisify } from 'node:util';
import * as clock from '../../core/clock.js';
import { type Callable, wrapExport } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { isMuted } from '../mute.js';
import { type Args, recordedSync } from './calls.js';
import { withLiveEnvironment } from './environment.js';
import { openSocket, standInOf } from './sockets.js';
import { StandIn } from './stand-in.js';

type Child = ChildProcess & Record<string, ReturnType<Callable>>;
type Options = ReturnType<Callable>;

// A child's own child may hold its output open for ever.
const OUTPUT_LINGER_MS = 100;

/**
 * For each descriptor of a child: 1 or 2 if it writes to the rank's stdout or stderr, and otherwise
 * 0.
 */
function inheritedOutputs(stdio: readonly unknown[]): number[] {
  return stdio.map((given, index) => {
    const target = given === 'inherit' ? index : ((given as { fd?: number } | null)?.fd ?? given);
    return index > 0 && (target === 1 || target === 2) ? target : 0;
  });
}

/**
 * Replaces a child's inherited stdout and stderr with pipes, so that the output is recorded and a
 * replay can print it.
 */
function withPipes(given: unknown = 'pipe'): [stdio: unknown[], outputs: number[]] {
  const stdio: unknown[] = Array.isArray(given) ? given : [given, given, given];
  const outputs = inheritedOutputs(stdio);
  return [
    stdio.map((each, index) => (outputs[index] ? 'pipe' : (standInOf(each)?.real ?? each))),
    outputs,
  ];
}

/** Node stops reading a socket that it hands to a child. The recorder's own listener would start that again. */
function leaveToChild(given: unknown): void {
  const real = standInOf(given)?.real as Socket | undefined;
  if (!real) return;
  real._read = () => {};
  (given as Socket).once('resume', () => (Reflect.deleteProperty(real, '_read'), real._read(0)));
}

function print(descriptor: number, text: string | Buffer): void {
  (descriptor === 1 ? process.stdout : process.stderr).write(text);
}

interface Started {
  readonly pid: number | undefined;
  /** Which descriptors the program gets a stream for. */
  readonly pipes: boolean[];
  readonly hasChannel: boolean;
}

class ChildStandIn extends StandIn<ChildProcess> {
  /**
   * How many events must precede 'close': the exit, and the closing of each stream that the program
   * may read.
   */
  private awaited = 1;
  private printed: Socket[] = [];

  constructor(
    journal: Journal,
    private readonly child: Child,
    { pid, pipes, hasChannel }: Started,
    real: ChildProcess | undefined,
  ) {
    super(journal, 'child', child);
    const stdio = pipes.map((isPipe, index) => {
      if (!isPipe) return null;
      const options = { readable: index > 0, writable: index === 0 || index > 2 };
      const { socket } = openSocket(journal, real?.stdio[index] as Socket, options);
      if (index > 0) this.awaited++;
      return index > 0 ? socket.on('close', () => this.countDown()) : socket;
    });
    const [stdin, stdout, stderr] = stdio;
    Object.assign(child, {
      _handle: null,
      pid,
      stdio,
      stdin,
      stdout,
      stderr,
      connected: hasChannel,
    });
    this.expose(hasChannel ? ['send'] : []);
    child.kill = (signal) => {
      const hasSent = this.call('kill', [signal]) as boolean;
      return (Object.assign(child, { killed: child.killed || hasSent }), hasSent);
    };
    if (!hasChannel) return;
    child.disconnect = () => (
      Object.assign(child, { connected: false }),
      void this.call('disconnect', [])
    );
    const channel = Object.fromEntries(
      (['ref', 'unref'] as const).map((name) => [
        name,
        () => this.command((it) => it.channel?.[name]()),
      ]),
    );
    Object.assign(child, { channel });
  }

  bind(real: ChildProcess, outputs: readonly number[]): void {
    const { queue } = this;
    this.attach(real, ['spawn', 'disconnect']);
    real.on('message', (message, handle) => {
      if (handle) this.journal.unrecorded('a socket that a child has sent');
      queue.push(['message', message]);
    });
    // A child that cannot start has an error in place of an exit.
    real.on('error', (error) =>
      queue.push(real.pid ? ['error', error] : ['failed', error, real.exitCode]),
    );
    this.printed = outputs.flatMap((descriptor, index) => {
      const pipe = descriptor ? (real.stdio?.[index] as Socket | undefined) : undefined;
      return pipe?.on('data', (bytes) => queue.push(['print', descriptor, bytes])) ?? [];
    });
    real.once('exit', (...ending) => this.afterOutput(() => queue.push(['exit', ...ending])));
  }

  override setRef(method: 'ref' | 'unref'): void {
    super.setRef(method);
    for (const pipe of this.printed) pipe[method]();
  }

  protected override handle(name: string, args: Args): void {
    const { child } = this;
    if (name === 'print') return print(args[0], args[1]);
    if (name === 'disconnect') Object.assign(child, { connected: false });
    if (name !== 'exit' && name !== 'failed') return super.handle(name, args);
    const [exitCode, signalCode] = name === 'exit' ? args : [args[1], null];
    Object.assign(child, { exitCode, signalCode });
    child.stdin?.destroy();
    if (name === 'exit') child.emit('exit', ...args);
    else child.emit('error', args[0]);
    // Node does the same, so that output that nobody reads does not keep the child from closing.
    process.nextTick(() => {
      for (const stream of child.stdio.slice(1) as (Socket | null)[])
        if (stream?.readable && stream.listenerCount('readable') === 0) stream.resume();
    });
    this.countDown();
  }

  private afterOutput(action: () => void): void {
    const open = this.printed.filter((pipe) => !pipe.closed);
    const closed = open.map((pipe) => new Promise((resolve) => pipe.once('close', resolve)));
    const timer = clock.setTimeout(() => finish(), OUTPUT_LINGER_MS);
    let finish = (): void => {
      finish = () => {};
      clock.clearTimeout(timer);
      action();
    };
    void Promise.all(closed).then(() => finish());
  }

  /**
   * Emits 'close' after the last awaited event. The queue stays open, since a message or a callback
   * may still come.
   */
  private countDown(): void {
    if (--this.awaited > 0) return;
    this.retire();
    this.child.emit('close', this.child.exitCode, this.child.signalCode);
  }
}

function start(journal: Journal, child: Child, options: Options): void {
  const [stdio, outputs] = withPipes(options.stdio);
  let real: Child | undefined;
  const spawn = (): Started => {
    real = new ChildProcess() as Child;
    real.spawn({ ...options, stdio });
    if (Array.isArray(options.stdio)) options.stdio.forEach(leaveToChild);
    const pipes = (real.stdio ?? []).map((pipe, index) => pipe !== null && !outputs[index]);
    return { pid: real.pid, pipes, hasChannel: real.connected };
  };
  const subject = (): string => options.command;
  const started: Started = recordedSync(journal, 'spawn', spawn, { subject })();
  Object.assign(child, { spawnfile: options.file, spawnargs: options.args });
  const standIn = new ChildStandIn(journal, child, started, real);
  if (real) standIn.bind(real, outputs);
}

/**
 * Names the child's program without its arguments, which may hold secrets or paths that differ in a
 * replay.
 */
function commandOf(name: string, [command]: Args): string {
  const file = /^exec(Sync)?$/.test(name) ? String(command).trim().split(/\s/)[0] : String(command);
  return file.replace(process.execPath, 'node');
}

function optionsIndex(args: Args): number {
  return args.findIndex(
    (arg, index) => index > 0 && typeof arg === 'object' && arg && !Array.isArray(arg),
  );
}

/**
 * Wraps spawn, exec, execFile or fork, by intercepting `ChildProcess.prototype.spawn`, which they
 * all call.
 */
function asynchronous(journal: Journal, name: string, real: Callable): Callable {
  const prototype = ChildProcess.prototype as Child;
  const ours: Callable = (...args) => {
    const at = optionsIndex(args);
    const { timeout, killSignal } = args[at] ?? {};
    const { spawn } = prototype;
    const command = commandOf(name, args);
    prototype.spawn = function (this: Child, options: Options): void {
      prototype.spawn = spawn;
      start(journal, this, { ...options, command });
    };
    let child: ChildProcess;
    try {
      // Node would implement the timeout with a timer that is not recorded.
      const passed = timeout > 0 ? args.with(at, { ...args[at], timeout: 0 }) : args;
      child = withLiveEnvironment(() => real(...passed));
    } finally {
      prototype.spawn = spawn;
    }
    if (timeout > 0) {
      const timer = setTimeout(() => {
        if (name.startsWith('exec'))
          for (const stream of [child.stdout, child.stderr]) stream?.destroy();
        child.kill(killSignal);
      }, timeout);
      for (const event of ['exit', 'close']) child.once(event, () => clearTimeout(timer));
    }
    return child;
  };
  const promising: Callable = (...args) => {
    let child: ChildProcess | undefined;
    const promise = new Promise((resolve, reject) => {
      child = ours(...args, (error: Error | null, stdout: unknown, stderr: unknown) =>
        error ? reject(Object.assign(error, { stdout, stderr })) : resolve({ stdout, stderr }),
      );
    });
    return Object.assign(promise, { child });
  };
  return promisify.custom in real
    ? Object.assign(ours, {
        [promisify.custom]: (...args: Args) => (isMuted() ? promisify(real) : promising)(...args),
      })
    : ours;
}

type SyncResult = SpawnSyncReturns<string | Buffer>;

/** Does what `spawnSync` does, and prints the output that the child would have printed itself. */
function runToEnd(journal: Journal, name: string, args: Args): SyncResult {
  const given: Options = args[optionsIndex(args)] ?? {};
  const [stdio, outputs] = withPipes(given.stdio);
  const options = {
    ...given,
    stdio,
    ...(name === 'execSync' && { shell: typeof given.shell === 'string' ? given.shell : true }),
    ...(outputs.some(Boolean) && { maxBuffer: Infinity }),
  };
  const spawn = (): SyncResult =>
    childProcess.spawnSync(args[0], Array.isArray(args[1]) ? args[1] : [], options);
  const subject = (): string => commandOf(name, args);
  const result: SyncResult = recordedSync(journal, 'spawn', spawn, { subject })();
  const output = result.output?.map((text, index) => {
    if (outputs[index] && text?.length) print(outputs[index], text);
    return outputs[index] ? null : text;
  });
  if (name !== 'spawnSync' && !given.stdio && result.stderr?.length) print(2, result.stderr);
  return output ? Object.assign(result, { output, stdout: output[1], stderr: output[2] }) : result;
}

function outputOrThrow(result: SyncResult, [file, args]: Args): unknown {
  if (!result.error && result.status === 0) return result.stdout;
  const command = [file, ...(Array.isArray(args) ? args : [])].join(' ');
  const text = `Command failed: ${command}${result.stderr?.length ? `\n${result.stderr}` : ''}`;
  throw Object.assign(result.error ?? new Error(text), result);
}

export function recordChildren(journal: Journal): void {
  for (const name of ['spawn', 'exec', 'execFile', 'fork'])
    wrapExport(childProcess, name, (real) => asynchronous(journal, name, real));
  wrapExport(
    childProcess,
    'spawnSync',
    () =>
      (...args) =>
        runToEnd(journal, 'spawnSync', args),
  );
  for (const name of ['execSync', 'execFileSync'])
    wrapExport(
      childProcess,
      name,
      () =>
        (...args) =>
          outputOrThrow(runToEnd(journal, name, args), args),
    );
}
