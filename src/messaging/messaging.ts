import type { Pump } from '../kernel/pump.js';
import { journal } from '../replay/current.js';
import { malformed } from '../wire/bytes.js';
import { type Address, Kind, rankOf, threadOf } from '../wire/frame.js';
import { Activity } from './activity.js';
import { Backlog } from './backlog.js';
import { Caller } from './caller.js';
import { OrderedSender } from './ordered-sender.js';
import { PostFlow } from './post-flow.js';
import { PostOffice } from './post-office.js';
import { Sender } from './sender.js';
import { serviceNamed } from './service.js';
import { Unpacker } from './unpacker.js';

/** The messaging layer of one thread, put together. */
export interface Messaging {
  readonly self: Address;
  readonly rank: number;
  readonly size: number;
  readonly pump: Pump;
  readonly activity: Activity;
  readonly backlog: Backlog;
  readonly flow: PostFlow;
  readonly sender: Sender;
  readonly unpacker: Unpacker;
  readonly caller: Caller;
  readonly office: PostOffice;
  /** What gives the local object for each type of traveller. */
  readonly revivers: Map<string, (state: unknown) => unknown>;
}

/** This thread's requests are numbered from `idBase`. */
export function createMessaging(
  pump: Pump,
  self: Address,
  size: number,
  idBase: number,
): Messaging {
  const revivers: Messaging['revivers'] = new Map();
  const activity = new Activity(threadOf(self) === 0);
  const backlog = new Backlog(pump, size);
  const sender = new (journal ? OrderedSender : Sender)(pump, activity, size);
  const unpacker: Unpacker = new Unpacker(pump, activity, (type, state) => {
    const revive = revivers.get(type);
    if (!revive) throw malformed();
    return revive(state);
  });
  const flow = new PostFlow(pump, sender, activity, backlog);
  const caller = new Caller({ pump, sender, unpacker, flow, backlog, activity }, idBase);
  const office = new PostOffice({ pump, sender, unpacker }, backlog);
  revivers.set('service', (name) => serviceNamed(name as string));
  revivers.set('buffer', (index) => unpacker.sharedBuffer(index as number));
  pump.dispatcher.on(Kind.Nudge, () => {});
  if (journal) {
    journal.revive = unpacker.revive;
    journal.isPulling = () => unpacker.isPulling;
  }
  const rank = rankOf(self);
  return {
    self,
    rank,
    size,
    pump,
    activity,
    backlog,
    flow,
    sender,
    unpacker,
    caller,
    office,
    revivers,
  };
}
