import type { ProgressEngine } from '../core/progress.js';
import { malformed } from '../wire/bytes.js';
import { type Address, Kind, rankOf, threadOf } from '../wire/frame.js';
import { Activity } from './activity.js';
import { Backlog } from './backlog.js';
import { Caller } from './caller.js';
import { Credits } from './credits.js';
import { messageHooks } from './hooks.js';
import { PostFlow } from './post-flow.js';
import { Sender } from './sender.js';
import { serviceNamed } from './service.js';
import { Receiver } from './receiver.js';

/** The messaging layer of one thread, put together. */
export interface Messaging {
  readonly self: Address;
  readonly rank: number;
  readonly size: number;
  readonly progress: ProgressEngine;
  readonly activity: Activity;
  readonly backlog: Backlog;
  readonly credits: Credits;
  readonly flow: PostFlow;
  readonly sender: Sender;
  readonly receiver: Receiver;
  readonly caller: Caller;
  /** By type name, the functions that give the local object for a `Traveller` that has arrived. */
  readonly revivers: Map<string, (state: unknown) => unknown>;
}

/** This thread's requests are numbered from `idBase`. */
export function createMessaging(
  progress: ProgressEngine,
  self: Address,
  size: number,
  idBase: number,
): Messaging {
  const revivers: Messaging['revivers'] = new Map();
  const activity = new Activity(threadOf(self) === 0, progress.dispatcher);
  const sender =
    messageHooks?.createSender(progress, activity, size) ?? new Sender(progress, activity, size);
  const receiver: Receiver = new Receiver(progress, activity, (type, state) => {
    const revive = revivers.get(type);
    if (!revive) throw malformed();
    return revive(state);
  });
  const credits = new Credits(progress, sender, activity);
  const flow = new PostFlow(progress, credits, activity, size);
  const backlog = new Backlog(progress, flow.sendAccounts, size);
  const caller = new Caller({ progress, sender, receiver, flow, backlog, activity }, idBase);
  revivers.set('service', (name) => serviceNamed(name as string));
  revivers.set('buffer', (index) => receiver.sharedBuffer(index as number));
  progress.dispatcher.on(Kind.FlushMarker, () => {});
  messageHooks?.attachReceiver(receiver);
  const rank = rankOf(self);
  return {
    self,
    rank,
    size,
    progress,
    activity,
    backlog,
    credits,
    flow,
    sender,
    receiver,
    caller,
    revivers,
  };
}
