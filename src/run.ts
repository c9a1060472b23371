// A rank's life: join the job, run main, wait for the job to fall still, and leave.
import { counted, failure, InuktitutError, invalid } from './base/errors.js';
import { Channels } from './collectives/channel.js';
import { terminate } from './collectives/quiescence.js';
import { Pump } from './kernel/pump.js';
import { LiveScheduler } from './kernel/scheduler.js';
import type { Membership } from './launch/control.js';
import { currentMembership } from './launch/membership.js';
import { createMessaging, type Messaging } from './messaging/messaging.js';
import { connect, type Connection } from './transport/bootstrap.js';
import { type Frame, HEADER_BYTES, Kind } from './wire/frame.js';
import { createContext, createWorld, type World } from './world.js';

type Main<T> = (world: World) => T | PromiseLike<T>;

let running = false;

/**
 * Joins the job and runs `main` on this rank; without a launcher the job has one rank.
 * Resolves once `main` has returned on every rank and nothing is in flight or running. Leftover
 * receives are then dropped, port iterations end, and unreceived messages get a warning.
 */
export async function run<T>(main: (world: World) => T | PromiseLike<T>): Promise<T> {
  if (typeof main !== 'function') throw invalid('the argument of run', 'a function', main);
  if (running) {
    throw failure('ERR_ALREADY_RUNNING', 'this rank is already in a job. Await that run first.');
  }
  running = true;
  const membership = currentMembership();
  let connection: Connection | undefined;
  try {
    connection = await connect(membership);
    const result = await serve(main, membership, connection);
    // Frames of ours may still be on their way, and a closed socket looks like a dead rank.
    await membership.leave(result);
    return result;
  } catch (error) {
    membership.fail(error);
    throw error;
  } finally {
    connection?.close();
    running = false;
  }
}

function serve<T>(main: Main<T>, membership: Membership, connection: Connection): Promise<T> {
  const { rank, size } = membership;
  return new Promise((resolve, reject) => {
    const fault = (error: unknown): void => {
      if (pump.ended) return;
      pump.stop(error instanceof Error ? error : failure('ERR_JOB_ENDED', 'the job has failed.'));
      // At once: main may be in the middle of a long computation.
      membership.fail(error);
      reject(error);
    };
    const pump = new Pump(connection.transport, new LiveScheduler(), fault);
    pump.dispatcher.on(Kind.Fault, (frame) => fault(faultIn(frame)));

    const life = async (): Promise<void> => {
      const messaging = createMessaging(pump, rank, size, (source) => createContext(world, source));
      const channels = new Channels(messaging);
      const channel = channels.open('the world', rank, size, true);
      const last = channels.open('the end of the job', rank, size, false);
      const world: World = createWorld(membership, connection.layout, messaging, channel);
      const result = await main(world);
      // Not behind an await, which a light thread that blocks in wait() would hold up.
      terminate(last, channel, messaging).watch(() => {
        pump.stop(failure('ERR_JOB_ENDED', 'the job has ended.'));
        messaging.office.endIterations();
        warnOfLeftovers(rank, messaging);
        resolve(result);
      });
    };
    life().catch(fault);
  });
}

/** The text of a Fault is a code, a space and a message. */
function faultIn({ memory, at, length }: Frame): Error {
  const text = new TextDecoder().decode(memory.bytes.subarray(at + HEADER_BYTES, at + length));
  const space = text.indexOf(' ');
  return new InuktitutError(text.slice(0, space), text.slice(space + 1));
}

const MOST_WARNINGS = 5;

function warnOfLeftovers(rank: number, { office, activity }: Messaging): void {
  const ports = office.unreceived();
  const facts = ports.slice(0, MOST_WARNINGS);
  if (ports.length > facts.length)
    facts.push(`so were messages to ${ports.length - facts.length} more ports`);
  if (activity.handlers > 0) {
    facts.push(`${counted(activity.handlers, 'async handler')} still waited when the job ended`);
  }
  for (const fact of facts) process.emitWarning(`rank ${rank}: ${fact}.`, 'InuktitutWarning');
}
