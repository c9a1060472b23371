// A shape is the list of keys of a plain object. Both sides keep those that they have met, so that
// keys are neither encoded nor decoded again, and a message spells each shape out only once.
//
// A shape is written as a hash (u16), its size in words of 4 bytes (u16), the count of its keys,
// each key as a string, and zeros up to that size.
import { ByteReader, ByteWriter, malformed } from './bytes.js';
import { compile } from './compile.js';
import type { Memory } from './frame.js';
import { keyOf } from './key.js';

/** An object with more keys, or longer ones, is likely a dictionary that never comes again. */
const MAX_KEYS = 32;
const MAX_KEY_LENGTH = 64;
const MAX_FIRST_KEYS = 512;
const SHAPES_PER_FIRST_KEY = 8;
const CACHE_SLOTS = 512;

// After this many uses, the loop over the keys has cost more than generating code for them does.
const USES_BEFORE_CODE = 256;

/** A shape's number in its message is one byte. */
export const MAX_SHAPES_PER_MESSAGE = 256;

export class Shape {
  /** The encoding in which it was last written out, and its number there. */
  writtenIn = 0;
  number = 0;

  constructor(
    readonly keys: readonly string[],
    readonly bytes: Uint8Array,
  ) {}
}

const byFirstKey = new Map<string, Shape[]>();
let writer: ByteWriter | undefined;

export function knownShape(keys: readonly string[]): Shape | undefined {
  const candidates = byFirstKey.get(keys[0]);
  for (let each = 0; candidates !== undefined && each < candidates.length; each++) {
    const known = candidates[each].keys;
    let same = known.length === keys.length ? 1 : 0;
    while (same > 0 && same < keys.length && known[same] === keys[same]) same++;
    if (same === keys.length) return candidates[each];
  }
  return undefined;
}

/** Creates and caches a shape. Returns undefined if the keys are better sent with their values. */
export function newShape(keys: readonly string[]): Shape | undefined {
  if (keys.length === 0 || keys.length > MAX_KEYS) return undefined;
  if (keys.some((key) => key === '__proto__' || key.length > MAX_KEY_LENGTH)) return undefined;
  const out = (writer ??= new ByteWriter(1024));
  out.length = 4;
  out.count(keys.length);
  for (const key of keys) out.string(key);
  while (out.length % 4 !== 0) out.byte(0);
  out.memory.view.setUint16(0, keyOf(keys.join()) & 0xffff, true);
  out.memory.view.setUint16(2, out.length / 4, true);
  const shape = new Shape(keys, out.written().slice());
  if (byFirstKey.size >= MAX_FIRST_KEYS) byFirstKey.clear();
  const others = byFirstKey.get(keys[0])?.slice(0, SHAPES_PER_FIRST_KEY - 1) ?? [];
  byFirstKey.set(keys[0], [shape, ...others]);
  return shape;
}

interface ValueSource {
  value(): unknown;
}

/** A shape as a decoder knows it. */
export class ReadShape {
  private uses = 0;

  constructor(
    readonly words: Int32Array,
    private readonly keys: readonly string[],
  ) {}

  /** Adds the object to `objects` before it reads the values, which may refer to it. */
  read: (source: ValueSource, objects: unknown[]) => object = (source, objects) => {
    const { keys } = this;
    if (++this.uses === USES_BEFORE_CODE) this.read = generatedRead(keys) ?? this.read;
    const object: Record<string, unknown> = {};
    objects.push(object);
    for (let i = 0; i < keys.length; i++) object[keys[i]] = source.value();
    return object;
  };
}

/**
 * Generates a reader with constant keys, which V8 accesses faster than the varying keys of a loop.
 */
function generatedRead(keys: readonly string[]): ReadShape['read'] | undefined {
  const names = keys.map((key) => JSON.stringify(key));
  return compile(
    'source, objects',
    `const object = {${names.map((name) => `${name}: undefined`).join()}}; objects.push(object);` +
      `${names.map((name) => `object[${name}] = source.value();`).join('')} return object;`,
  );
}

const byHash = Array.from<ReadShape | undefined>({ length: CACHE_SLOTS });

/** Gives the shape that is next in `input`, which reads `memory`. */
export function readShape(input: ByteReader, memory: Memory): ReadShape {
  const { view } = memory;
  const { at } = input;
  const head = view.getUint32(at, true);
  const size = head >>> 16;
  if (size < 2 || (input.at += 4 * size) > input.end) throw malformed();
  const known = byHash[head & (CACHE_SLOTS - 1)];
  if (known?.words.length === size) {
    const { words } = known;
    let same = 1;
    while (same < size && words[same] === view.getInt32(at + 4 * same, true)) same++;
    if (same === size) return known;
  }
  return (byHash[head & (CACHE_SLOTS - 1)] = parseShape(memory.bytes.slice(at, input.at)));
}

function parseShape(bytes: Uint8Array): ReadShape {
  const input = new ByteReader(bytes, 4, bytes.length);
  const keys: string[] = [];
  for (let left = input.count(); left > 0; left--) keys.push(input.string());
  if (keys.includes('__proto__')) throw malformed();
  return new ReadShape(new Int32Array(bytes.buffer), keys);
}
