import { failure } from '../base/errors.js';
import { Memory } from '../wire/frame.js';
import { Lull, type Transport } from './transport.js';

function noJob(): never {
  throw failure('ERR_JOB_ENDED', 'there is no job.');
}

/** For a pump outside any job, which has only its own turns and timers to drive. */
export function idleTransport(): Transport {
  const never = new Int32Array(new SharedArrayBuffer(4));
  return {
    staging: new Memory(new ArrayBuffer(0)),
    lull: Lull.Crowded,
    onArrival() {},
    next: () => undefined,
    arm: () => true,
    block(milliseconds) {
      if (milliseconds !== Infinity) return void Atomics.wait(never, 0, 0, milliseconds);
      throw failure(
        'ERR_WOULD_BLOCK',
        'wait() would never return: outside run there is no other thread.',
      );
    },
    loopHasOtherWork: () => true,
    send: noJob,
    sendWithTail: noJob,
    offer: noJob,
    pull: noJob,
    close() {},
  };
}
