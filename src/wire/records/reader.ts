// Reads a record, with code that is generated for its schema where that is allowed.
import { malformed } from '../bytes.js';
import { compile } from '../compile.js';
import type { Memory } from '../frame.js';
import {
  isArraySchema,
  MAX_RECORD_BYTES,
  parseSchema,
  RECORD_HEAD_BYTES,
  type Schema,
} from './schema.js';

const MAX_READERS = 1024;

/** The slots lie from `at` to `end`, and the strings in `text` from `next` on. */
type Read = (view: DataView, at: number, end: number, text: string, next: number) => unknown;

function refuse(): never {
  throw malformed();
}

/** Generates a reader, if code generation is allowed. `schema` must come from `parseSchema`. */
export function generatedReader(schema: Schema): Read | undefined {
  const slot = 'view.getFloat64((at += 8) - 8, true)';
  const codeFor = (part: Schema): string => {
    if (part === 'number') return slot;
    if (part === 'boolean') return `${slot} !== 0`;
    if (part === 'string') return `text.slice(next, (next += ${slot}))`;
    if (typeof part === 'string') return part === 'null' ? 'null' : 'undefined';
    if (!isArraySchema(part)) {
      const fields = Object.entries(part).map(
        ([key, field]) => `${JSON.stringify(key)}:${codeFor(field)}`,
      );
      return `{${fields.join()}}`;
    }
    const [kind, ...items] = part;
    if (kind === 'tuple') return `[${items.map(codeFor).join()}]`;
    lists.push('');
    const index = lists.length - 1;
    lists[index] =
      `const list${index} = () => { const list = [];` +
      `for (let left = ${slot}; left > 0 && at < end; left--) list.push(${codeFor(items[0])});` +
      'return list; };';
    return `list${index}()`;
  };
  const lists: string[] = [];
  const value = codeFor(schema);
  const body =
    `${lists.join('')}const value = ${value};` +
    'return at === end && next === text.length ? value : refuse();';
  const source = `return (function readRecord(view, at, end, text, next) {${body}});`;
  return compile<(onMalformed: () => never) => Read>('refuse', source)?.(refuse);
}

export function interpretedReader(schema: Schema): Read {
  return (view, at, end, text, next) => {
    const slot = (): number => view.getFloat64((at += 8) - 8, true);
    const read = (part: Schema): unknown => {
      if (part === 'number') return slot();
      if (part === 'boolean') return slot() !== 0;
      if (part === 'string') return text.slice(next, (next += slot()));
      if (typeof part === 'string') return part === 'null' ? null : undefined;
      if (!isArraySchema(part))
        return Object.fromEntries(Object.entries(part).map(([key, field]) => [key, read(field)]));
      const [kind, ...items] = part;
      if (kind === 'tuple') return items.map(read);
      const list: unknown[] = [];
      for (let left = slot(); left > 0 && at < end; left--) list.push(read(items[0]));
      return list;
    };
    const value = read(schema);
    return at === end && next === text.length ? value : refuse();
  };
}

const readers = new Map<string, Read>();
// The last schema is usually the next, and comparing it is quicker than hashing it.
let recentSchema = '';
let recentReader: Read = refuse;

function addReader(text: string): Read {
  const schema = parseSchema(text) ?? refuse();
  const reader = generatedReader(schema) ?? interpretedReader(schema);
  if (readers.size === MAX_READERS) readers.clear();
  readers.set(text, reader);
  return reader;
}

function utf16ByCodes(this: Uint8Array, start: number, end: number): string {
  return String.fromCharCode(...new Uint16Array(this.buffer, start, (end - start) >> 1));
}

const sliceUtf16 =
  (Reflect.get(globalThis.Buffer?.prototype ?? {}, 'ucs2Slice') as typeof utf16ByCodes) ??
  utf16ByCodes;

/** Reads what a RecordWriter wrote at `start`, a multiple of 8. */
export function readRecord(memory: Memory, start: number, size: number): unknown {
  const { words } = memory;
  const end = start + RECORD_HEAD_BYTES + 8 * words[start >>> 2];
  if (!(end <= start + size && size <= MAX_RECORD_BYTES)) refuse();
  try {
    const text = sliceUtf16.call(memory.bytes, end, start + size);
    const schema = text.slice(0, words[(start >>> 2) + 1]);
    if (schema !== recentSchema) {
      recentReader = readers.get(schema) ?? addReader(schema);
      recentSchema = schema;
    }
    return recentReader(memory.view, start + RECORD_HEAD_BYTES, end, text, schema.length);
  } catch (error) {
    // A RangeError comes from reading past the memory, which only a malformed record causes.
    throw error instanceof RangeError ? Object.assign(malformed(), { cause: error }) : error;
  }
}
