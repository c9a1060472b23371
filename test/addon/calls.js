// Every function of the addon, with arguments that it takes. A fraction marks where any number will do.
import { openSync } from 'node:fs';
import { createRequire } from 'node:module';

export const addon = createRequire(import.meta.url)(
  process.env.INUK_ADDON ?? '../../build/Release/inuktitut.node',
);

const bytes = (length) => new Uint8Array(length);

/** A job of one rank, so that nothing leaves the process. */
export function openEngine() {
  const engine = addon.createEngine(0, 1, bytes(16), true);
  engine.start([['unused']], 1);
  const endpoint = addon.attach(engine.id, 0, () => {});
  // Register.IsOpen, and a slice of a minute: without them every direct call would decline.
  new Int32Array(endpoint.registers).set([60e6, 1], 4);
  const [pool, windows, lot] = [addon.pool, addon.windows, addon.parkingLot].map((open) =>
    open(engine.id, 0),
  );
  const [lock, part] = [lot.create(), windows.create(64)];
  const access = () => Float64Array.of(0, 0, 0, part, 1, 0, 1, 1, 0, 8, 0, 0);
  const table = () => Float64Array.of(8, 0);
  const calls = {
    endpoint: {
      sendStaged: [],
      sendWithTail: [bytes(32)],
      next: [],
      sendValue: [bytes(8)],
      sendToPort: [0, 0, 0.5, bytes(8), 2, 1, true],
      receiveFromPort: [0.5, 0, 3, 0, 1, bytes(8)],
      fetchAtOnce: [0, 1, 1, 8, bytes(8)],
      runPlan: [Int32Array.of(0, 0, 1, 0, 16, 0, 4, 16, 0), 0.5, 0.5, bytes(8), bytes(8)],
      receiveStep: [0, 16, 0, 0.5, 0.5],
      arm: [],
      block: [0.01],
      loopHasOtherWork: [],
      unref: [],
      offer: [[bytes(8)], table(), true, 0],
      pull: [0, 1, [bytes(8)], table()],
      close: [],
    },
    pool: {
      open: [1, 2, false],
      submit: [0, bytes(32).fill(39, 0, 1)],
      cancel: [0, 0.5],
      census: [false],
      arrive: [],
      want: [0, 0.5],
      holds: [0, 0.5],
      begin: [],
      isCancelled: [],
      pose: [0],
      finish: [false],
      issueTicket: [1],
      takeTicket: [0, 1],
      review: [],
      recruit: [1],
      vacate: [1],
      refuse: [false],
    },
    windows: {
      create: [8],
      borrow: [0, part, 8, 1],
      memory: [part],
      order: [part],
      release: [part + 1, new ArrayBuffer(8)],
      apply: [access(), bytes(8)],
      request: [access(), bytes(8), 0, part],
      takeTargets: [part, false],
    },
    lot: {
      create: [],
      open: [lock.id],
      lend: [lock.id, true],
      park: [lock.id, 0],
      leave: [lock.id],
      wake: [lock.id],
      passOver: [lock.id],
      countReader: [lock.id, true],
      enlist: [lock.id, 0.5],
      delist: [lock.id, 0.5],
      notify: [lock.id, 1],
      abandon: [],
    },
    engine: {
      open: ['shm', [['singleCopy', '0']]],
      listen: [['127.0.0.1', 0], '127.0.0.1', 'tcp'],
      start: [[['unused']], 1, ['shm']],
      watch: [0],
      forwardAccesses: [],
      stop: [],
    },
    addon: {
      createEngine: [0, 1, bytes(16), true, 15],
      transportNames: [],
      discover: ['tcp'],
      attach: [engine.id, 1, () => {}],
      pool: [engine.id, 0],
      windows: [engine.id, 0],
      parkingLot: [engine.id, 0],
      reduce: [0, 0, bytes(8), bytes(8), bytes(8)],
      dieWithParent: [process.ppid],
      trustSiblings: [process.ppid],
      activeTimers: [],
      allowedCpus: [],
      setThreadCpus: [addon.allowedCpus()],
      setThreadPriority: [19],
      writeWhole: [1, bytes(0)],
      retainFreedMemory: [],
      copyBytes: [bytes(8), bytes(8)],
      mapFile: [FILE, 8],
      waitOnWord: [new Int32Array(1), 0, 1, 0],
      wakeWord: [new Int32Array(1), 0],
      pmix: ['nowhere.so'],
      awaitInput: [FILE, 0],
      openPipe: [],
      openTerminal: [],
      resizeTerminal: [FILE, 80, 24],
      terminalSize: [FILE],
      unreadBytes: [FILE],
      peekInput: [FILE, bytes(8)],
      exitProcess: [1],
    },
  };
  return { objects: { addon, engine, endpoint, pool, windows, lot }, calls, lock };
}

const FILE = openSync(import.meta.filename);
