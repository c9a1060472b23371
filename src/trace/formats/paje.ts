// The Pajé format. The job holds ranks, a rank threads, and a thread rows for the spans that overlap.
import { type Address, rankOf } from '../../wire/frame.js';
import { rowsOf, type Timeline, titleOf } from '../timeline.js';

const MAX_ROWS = 256;

const DEFINITIONS = {
  DefineContainerType: 'Alias Type Name',
  DefineStateType: 'Alias Type Name',
  DefineEventType: 'Alias Type Name',
  DefineLinkType: 'Alias Type StartContainerType EndContainerType Name',
  CreateContainer: 'Time Alias Type Container Name',
  DestroyContainer: 'Time Type Name',
  PushState: 'Time Type Container Value',
  PopState: 'Time Type Container',
  NewEvent: 'Time Type Container Value',
  StartLink: 'Time Type Container StartContainer Value Key',
  EndLink: 'Time Type Container EndContainer Value Key',
};
type Name = keyof typeof DEFINITIONS;
const NAMES = Object.keys(DEFINITIONS);

function line(name: Name, ...fields: (string | number)[]): string {
  return `${NAMES.indexOf(name)} ${fields.join(' ')}\n`;
}

/**
 * Quotes a text, replacing what cannot be escaped: the format has no escapes, and pj_dump's output
 * has none for a comma.
 */
function quoted(text: string): string {
  return `"${text.replaceAll('"', "'").replaceAll(/[\p{Cc},]/gu, ' ') || ' '}"`;
}

function threadName(address: Address): string {
  return `t${address}`;
}

export function* asPaje({ lanes, arrows, end }: Timeline): Generator<string> {
  for (const [index, [name, fields]] of Object.entries(DEFINITIONS).entries()) {
    const types = fields
      .split(' ')
      .map((field) => `% ${field} ${field === 'Time' ? 'date' : 'string'}\n`);
    yield `%EventDef Paje${name} ${index}\n${types.join('')}%EndEventDef\n`;
  }
  for (const [type, parent] of Object.entries({
    Job: '0',
    Rank: 'Job',
    Thread: 'Rank',
    Row: 'Thread',
  }))
    yield line('DefineContainerType', type, parent, type);
  yield line('DefineStateType', 'State', 'Thread', 'State');
  yield line('DefineStateType', 'Operation', 'Row', 'Operation');
  yield line('DefineEventType', 'Mark', 'Thread', 'Mark');
  yield line('DefineLinkType', 'Message', 'Job', 'Thread', 'Thread', 'Message');

  const containers = new Map<string, [type: string, parent: string, title: string]>([
    ['job', ['Job', '0', 'job']],
  ]);
  const timed: [time: number, name: Name, fields: string][] = [];
  for (const { address, spans, marks } of lanes) {
    const [rank, thread] = [`r${rankOf(address)}`, threadName(address)];
    const title = `rank ${rankOf(address)} ${titleOf(address)}`;
    containers
      .set(rank, ['Rank', 'job', `rank ${rankOf(address)}`])
      .set(thread, ['Thread', rank, title]);
    const rows = rowsOf(spans, MAX_ROWS);
    for (const span of spans) {
      const row = rows.get(span);
      if (row === undefined && span.depth === undefined) continue;
      if (row !== undefined)
        containers.set(`${thread}-${row}`, ['Row', thread, `${title} row ${row + 1}`]);
      const place = row === undefined ? `State ${thread}` : `Operation ${thread}-${row}`;
      timed.push(
        [span.start, 'PushState', `${place} ${quoted(`${span.category}: ${span.name}`)}`],
        [span.end, 'PopState', place],
      );
    }
    for (const { time, name } of marks)
      timed.push([time, 'NewEvent', `Mark ${thread} ${quoted(name)}`]);
  }
  for (const [key, { name, from, sent, to, received }] of arrows.entries()) {
    if (received === undefined) continue;
    const fields = (address: Address): string =>
      `Message job ${threadName(address)} ${quoted(name)} ${key}`;
    timed.push([sent, 'StartLink', fields(from.address)], [received, 'EndLink', fields(to)]);
  }

  const seconds = (nanoseconds: number): string => (nanoseconds / 1e9).toFixed(9);
  for (const [alias, [type, parent, title]] of containers)
    yield line('CreateContainer', 0, alias, type, parent, quoted(title));
  for (const [time, name, fields] of timed.sort((a, b) => a[0] - b[0]))
    yield line(name, seconds(time), fields);
  for (const [alias, [type]] of [...containers].toReversed())
    yield line('DestroyContainer', seconds(end), type, alias);
}
