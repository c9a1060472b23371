// Long arrays of nothing but numbers. V8 compiles these small loops within a millisecond or two, and
// the general codec only after some 100,000 values.
import { type ByteReader, type ByteWriter, malformed } from './bytes.js';
import { Tag } from './tags.js';

export const MIN_NUMBER_LIST = 64;

function fillIntegers(view: DataView, at: number, items: readonly unknown[]): boolean {
  for (let i = 0; i < items.length; i++) {
    const item = items[i];
    if (typeof item !== 'number' || (item | 0) !== item || (item === 0 && 1 / item < 0))
      return false;
    view.setInt32(at + 4 * i, item, true);
  }
  return true;
}

function fillDoubles(view: DataView, at: number, items: readonly unknown[]): boolean {
  for (let i = 0; i < items.length; i++) {
    const item = items[i];
    if (typeof item !== 'number') return false;
    view.setFloat64(at + 8 * i, item, true);
  }
  return true;
}

/** Writes the items and returns true if all are numbers. Otherwise writes nothing. */
export function writeNumberList(out: ByteWriter, items: readonly unknown[]): boolean {
  if (typeof items[0] !== 'number' || typeof items.at(-1) !== 'number') return false;
  const start = out.length;
  out.byte(Tag.IntegerList);
  out.count(items.length);
  out.reserve(4 * items.length);
  if (fillIntegers(out.memory.view, out.length, items))
    return ((out.length += 4 * items.length), true);
  out.bytes[start] = Tag.DoubleList;
  out.reserve(8 * items.length);
  if (fillDoubles(out.memory.view, out.length, items))
    return ((out.length += 8 * items.length), true);
  out.length = start;
  return false;
}

/** Reads the list that follows `tag`. `view` covers the memory that `input` reads. */
export function readNumberList(tag: number, input: ByteReader, view: DataView): number[] {
  const count = input.count();
  const { at } = input;
  const list: number[] = [];
  if ((input.at += count * (tag === Tag.IntegerList ? 4 : 8)) > input.end) throw malformed();
  if (tag === Tag.IntegerList)
    for (let i = 0; i < count; i++) list.push(view.getInt32(at + 4 * i, true));
  else for (let i = 0; i < count; i++) list.push(view.getFloat64(at + 8 * i, true));
  return list;
}
