// The Trace Event format, as Perfetto reads it. A rank is a process. There is one event to a line.
import { type Address, rankOf, threadOf } from '../../wire/frame.js';
import { type Timeline, titleOf } from '../timeline.js';

export const FIRST_LINE = '{"displayTimeUnit":"ns","traceEvents":[';

function at(address: Address, nanoseconds: number): { pid: number; tid: number; ts: number } {
  return { pid: rankOf(address), tid: threadOf(address), ts: nanoseconds / 1000 };
}

function* eventsOf({ lanes, arrows }: Timeline): Generator<object> {
  let spanId = 0;
  for (const { address, spans, marks } of lanes) {
    if (threadOf(address) === 0)
      yield {
        ph: 'M',
        name: 'process_name',
        ...at(address, 0),
        args: { name: `rank ${rankOf(address)}` },
      };
    yield { ph: 'M', name: 'thread_name', ...at(address, 0), args: { name: titleOf(address) } };
    for (const { category: cat, name, start, end, depth } of spans) {
      if (depth !== undefined)
        yield { ph: 'X', cat, name, ...at(address, start), dur: (end - start) / 1000 };
      else {
        yield { ph: 'b', cat, name, ...at(address, start), id: ++spanId };
        yield { ph: 'e', cat, name, ...at(address, end), id: spanId };
      }
    }
    for (const { time, name, json } of marks)
      yield {
        ph: 'i',
        s: 't',
        cat: 'mark',
        name,
        ...at(address, time),
        args: { data: json && JSON.parse(json) },
      };
  }
  // A flow starts and ends in a slice, so each end of a message has one, of a nanosecond.
  for (const [index, { name, bytes, from, sent, to, received }] of arrows.entries()) {
    const id = index + 1;
    const [start, end] = [at(from.address, sent), at(to, received ?? 0)];
    yield {
      ph: 'X',
      cat: 'send',
      name,
      ...start,
      dur: 0.001,
      args: { message: id, peer: end.pid, bytes },
    };
    if (received === undefined) continue;
    yield { ph: 's', cat: 'message', name, ...start, id };
    yield {
      ph: 'X',
      cat: 'receive',
      name,
      ...end,
      dur: 0.001,
      args: { message: id, peer: start.pid, bytes },
    };
    yield { ph: 'f', bp: 'e', cat: 'message', name, ...end, id };
  }
}

export function* asTraceEvents(timeline: Timeline): Generator<string> {
  let separator = '\n';
  yield FIRST_LINE;
  for (const event of eventsOf(timeline)) {
    yield separator + JSON.stringify(event);
    separator = ',\n';
  }
  yield '\n]}\n';
}
