// The program's own MessagePorts. They stay real ports, so that they can be transferred, but what
// one receives is a turn, and in a replay comes from the recording.
import workers, { MessageChannel, MessagePort } from 'node:worker_threads';
import { type Callable, replace, replaceExport, wrapExport } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { isMuted } from '../mute.js';
import { addPacker } from '../results.js';
import { type Args, recordedSync } from './calls.js';
import type { SharedMemory } from './shared-memory.js';
import { InputQueue } from './stand-in.js';

type Port = MessagePort & Record<symbol, ReturnType<Callable>>;

/** Node calls this method of a port for each event. */
const DISPATCH = Symbol.for('nodejs.internal.kHybridDispatch');
/** The ports that came with the message that is being dispatched. */
const RECEIVED_PORTS = Symbol.for('nodejs.internal.kCurrentlyReceivingPorts');
const prototype = MessagePort.prototype as Port;
const dispatch: Callable = prototype[DISPATCH];

class PortStandIn {
  readonly queue: InputQueue;
  /** Messages whose turn found no listener. Node would have left them in the port. */
  readonly unread: Args[] = [];

  constructor(
    journal: Journal,
    private readonly port: Port,
    memory: SharedMemory,
  ) {
    this.queue = new InputQueue(journal, (event) => {
      const [name, ...args] = event as [string, ...Args];
      memory.refresh();
      if (name === 'message') this.unread.push(args);
      if (name === 'message' || name === 'listener') this.deliverUnread();
      else if (name === 'close') this.finish();
      else dispatch.call(port, args[0], name);
    });
  }

  private deliverUnread(): void {
    const { port, unread } = this;
    if (unread.length === 0 || port.listenerCount('message') === 0) return;
    const [data, ports] = unread.shift()!;
    port[RECEIVED_PORTS] = ports;
    try {
      dispatch.call(port, data, 'message');
    } finally {
      port[RECEIVED_PORTS] = undefined;
      if (unread.length > 0) this.queue.push(['listener']);
    }
  }

  private finish(): void {
    const event = new Event('close');
    this.queue.close();
    // In a replay nothing else closes the real port.
    this.port.close();
    dispatch.call(this.port, event, 'close', event);
  }
}

export function recordMessagePorts(journal: Journal, memory: SharedMemory): void {
  const standIns = new WeakMap<object, PortStandIn>();
  const adopt = (port: MessagePort): void =>
    void standIns.set(port, new PortStandIn(journal, port as Port, memory));
  addPacker<MessagePort>('MessagePort', {
    handles: (value) => value instanceof MessagePort,
    pack() {},
    unpack: () => new MessageChannel().port1,
    arrived: adopt,
  });
  const ours = new Proxy(MessageChannel, {
    construct(_, args, target) {
      const channel = Reflect.construct(MessageChannel, args, target) as MessageChannel;
      if (!isMuted()) for (const port of [channel.port1, channel.port2]) adopt(port);
      return channel;
    },
  });
  replaceExport(workers, 'MessageChannel', ours as never);
  Reflect.set(globalThis, 'MessageChannel', ours);

  prototype[DISPATCH] = function (this: Port, data: unknown, type: string, event?: Event): unknown {
    const queue = standIns.get(this)?.queue;
    const isFromOutside = type === 'close' || (event === undefined && type.startsWith('message'));
    if (!queue || !isFromOutside) return dispatch.call(this, data, type, event);
    queue.push(type === 'close' ? [type] : [type, data, this[RECEIVED_PORTS]]);
    return true;
  };
  replace(
    prototype,
    'addEventListener',
    (real) =>
      function (...args) {
        const standIn = standIns.get(this);
        if (standIn?.unread.length) standIn.queue.push(['listener']);
        return real.apply(this, args);
      },
  );
  replace(
    prototype,
    'postMessage',
    (real) =>
      function (...args) {
        if (standIns.has(this)) {
          memory.addFrom(args[0]);
          memory.refresh();
        }
        return real.apply(this, args);
      },
  );
  wrapExport(workers, 'receiveMessageOnPort', (real) => (port) => {
    const standIn = standIns.get(port);
    if (!standIn) return real(port);
    if (standIn.unread.length > 0) return { message: standIn.unread.shift()![0] };
    const take = (): unknown => {
      const [name, message] = (standIn.queue.waiting.peek()?.[0] ?? []) as Args;
      return name === 'message' ? (standIn.queue.waiting.shift(), { message }) : real(port);
    };
    const result: unknown = recordedSync(journal, 'receiveMessageOnPort', take)();
    memory.refresh();
    return result;
  });
}
