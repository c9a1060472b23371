import type { Pump } from '../kernel/pump.js';
import { malformed } from '../wire/bytes.js';
import { addressOf } from '../wire/frame.js';
import { Activity } from './activity.js';
import { Backlog } from './backlog.js';
import { Callee } from './callee.js';
import { Caller } from './caller.js';
import { Ports } from './port.js';
import { PostFlow } from './post-flow.js';
import { PostOffice } from './post-office.js';
import { Sender } from './sender.js';
import { serviceNamed } from './service.js';
import { Unpacker } from './unpacker.js';

/** The messaging layer of one thread, put together. */
export interface Messaging {
  readonly pump: Pump;
  readonly activity: Activity;
  readonly sender: Sender;
  readonly unpacker: Unpacker;
  readonly caller: Caller;
  readonly office: PostOffice;
  readonly ports: Ports;
}

export function createMessaging<C>(
  pump: Pump,
  rank: number,
  size: number,
  makeContext: (source: number) => C,
): Messaging {
  const revive = (type: string, state: unknown): unknown => {
    if (type === 'service') return serviceNamed(state as string);
    if (type === 'port') return ports.revive(state);
    throw malformed();
  };
  const activity = new Activity();
  const backlog = new Backlog(pump, size);
  const sender = new Sender(pump, activity, size);
  const unpacker = new Unpacker(pump, activity, revive);
  const flow = new PostFlow(pump, sender, activity, backlog);
  const caller = new Caller(pump, sender, unpacker, flow, backlog, activity);
  const office = new PostOffice({ pump, sender, unpacker }, backlog);
  const ports = new Ports(office, rank);
  const parts = { pump, sender, unpacker, activity, flow, backlog, caller };
  new Callee(parts, addressOf(rank, 0), makeContext).listen();
  return { pump, activity, sender, unpacker, caller, office, ports };
}
