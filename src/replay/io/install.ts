// Installs all the wrappers that record Node's I/O. docs/replay.md lists what they cover.
import type { Journal } from '../journal.js';
import { Recorder } from '../recorder.js';
import { recordChildren } from './children.js';
import { recordCrypto } from './crypto.js';
import { compileWasmAtOnce, recordGarbageCollection, recordMarks } from './engine.js';
import { recordEnvironment } from './environment.js';
import { recordHandles } from './fs-handles.js';
import { recordWatchers } from './fs-watch.js';
import { recordFs } from './fs.js';
import { recordMessagePorts } from './message-ports.js';
import { recordDns, recordUdp, warnOfMixedFetch } from './network.js';
import { recordServers } from './servers.js';
import { SharedMemory } from './shared-memory.js';
import { recordSockets } from './sockets.js';
import { recordTls } from './tls.js';
import { warnOfUnrecorded } from './unrecorded.js';
import { recordWorkers } from './workers.js';
import { orderZlib } from './zlib.js';

export function recordInputs(journal: Journal): void {
  recordFs(journal);
  recordHandles();
  recordWatchers(journal);
  orderZlib(journal);
  recordCrypto(journal);

  recordSockets(journal);
  recordServers(journal);
  recordTls(journal);
  recordDns(journal);
  recordUdp(journal);
  warnOfMixedFetch(journal);

  const memory = new SharedMemory(journal);
  recordChildren(journal);
  recordMessagePorts(journal, memory);
  recordWorkers(journal, memory);

  compileWasmAtOnce();
  recordGarbageCollection(journal);
  recordMarks();
  recordEnvironment(journal);
  if (journal instanceof Recorder) warnOfUnrecorded(journal);
}
