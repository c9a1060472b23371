import { failure } from '../base/errors.js';
import { Memory } from '../wire/frame.js';
import { pause } from './clock.js';
import { PollResult, type Transport } from './transport.js';

function noJob(): never {
  throw failure('ERR_JOB_ENDED', 'there is no job.');
}

/**
 * A transport for a progress engine outside any job, which has only its own turns and timers to
 * drive.
 */
export function idleTransport(): Transport {
  return {
    isolated: true,
    staging: new Memory(new ArrayBuffer(0)),
    pollResult: PollResult.Crowded,
    onArrival() {},
    next: () => undefined,
    arm: () => true,
    block: pause,
    loopHasOtherWork: () => true,
    send: noJob,
    sendWithTail: noJob,
    offer: noJob,
    pull: noJob,
    close() {},
  };
}
