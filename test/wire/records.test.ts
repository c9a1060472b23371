// Records alone: a writer, and both kinds of reader, with no transport.
import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Memory } from '../../src/wire/frame.js';
import { interpretedReader, readRecord } from '../../src/wire/records/reader.js';
import { MAX_RECORD_BYTES, parseSchema, schemaTextOf } from '../../src/wire/records/schema.js';
import { RecordWriter } from '../../src/wire/records/writer.js';

const memory = new Memory(new ArrayBuffer(MAX_RECORD_BYTES));
const DECLINED = Symbol('declined');

/** A writer that has been given `sample` often enough to have learnt its schema. */
function writerOf(sample) {
  const writer = new RecordWriter(memory.buffer);
  for (let i = 0; i < 20; i++) writer.write(sample);
  return writer;
}

function interpret(size) {
  const end = 8 + 8 * memory.words[0];
  const text = Buffer.from(memory.buffer).toString('utf16le', end, size);
  const schema = text.slice(0, memory.words[1]);
  return interpretedReader(parseSchema(schema))(memory.view, 8, end, text, schema.length);
}

function copy(writer, value) {
  const size = writer.write(value);
  if (size === 0) return DECLINED;
  const arrived = readRecord(memory, 0, size);
  deepStrictEqual(interpret(size), arrived);
  return arrived;
}

const text = fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.constant('\ud800"\\\u2028'));
const { value: values } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(fc.double(), fc.integer(), text, fc.boolean(), fc.constantFrom(null, undefined, -0)),
    fc.array(fc.double()),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(text, tie('value'), { maxKeys: 4, noNullPrototype: true }),
  ),
}));

test('a value with a known schema arrives as structuredClone would give it', () => {
  let written = 0;
  fc.assert(
    fc.property(values, values, (sample, other) => {
      const writer = writerOf(sample);
      for (const value of [sample, other]) {
        const arrived = copy(writer, value);
        if (arrived === DECLINED) continue;
        written++;
        deepStrictEqual(arrived, structuredClone(value));
        expect(JSON.stringify(arrived)).toBe(JSON.stringify(value));
      }
    }),
    { numRuns: 2000 },
  );
  expect(written).toBeGreaterThan(1200);
});

test('a writer takes other values of its schema, and lists of any length that fits', () => {
  const writer = writerOf({ id: 1, tags: ['a'], at: { x: 0.5, ok: true } });
  for (const value of [
    { id: -0, tags: [], at: { x: NaN, ok: false } },
    { id: 2 ** 60, tags: ['é', '', '😀'.repeat(100)], at: { x: -Infinity, ok: true } },
  ])
    deepStrictEqual(copy(writer, value), value);
});

const shared = { x: 1 };
const cycle = { x: 1 };
// oxlint-disable no-sparse-arrays
test.each([
  ['keys in another order', { a: 1, b: 2, c: 3 }, { a: 1, c: 3, b: 2 }],
  ['one key more', { a: 1 }, { a: 1, b: undefined }],
  ['another type', { a: 1 }, { a: 1n }],
  ['null for undefined', { a: undefined }, { a: null }],
  ['an object that is there twice', [{ x: 1 }, { x: 2 }], [shared, shared]],
  ['a cycle', { x: { x: 1 } }, Object.assign(cycle, { x: cycle })],
  ['a hole', [1, 2], [1, , 2]],
  ['a hole that a property hides', [1, 2], Object.assign([1, ,], { extra: 1 })],
  ['an array with a property', [1, 2], Object.assign([1, 2], { extra: 1 })],
  ['a Date for an empty object', { a: {} }, { a: new Date() }],
  ['a Map for an empty object', {}, new Map()],
  ['a typed array for a list', { a: [1] }, { a: Float64Array.of(1) }],
  ['a list that is too long', [1], Array(513).fill(1)],
  ['lists that are too long together', [[1], [2]], [Array(300).fill(1), Array(300).fill(1)]],
  ['a string that is too long', { a: '' }, { a: 'x'.repeat(5000) }],
])('%s is left to the general codec', (_, sample, value) => {
  const writer = writerOf(sample);
  deepStrictEqual(copy(writer, sample), sample);
  expect(copy(writer, value)).toBe(DECLINED);
});

test('a value with a getter is left to the general codec, with the getter not called', () => {
  let calls = 0;
  const withGetter = {
    get a() {
      return ++calls;
    },
  };
  for (const sample of [withGetter, { a: 1 }, { a: 'text' }]) {
    expect(copy(writerOf(sample), withGetter)).toBe(DECLINED);
    expect(copy(writerOf([sample]), [withGetter])).toBe(DECLINED);
  }
  expect(calls).toBe(0);
});

test('no schema has a key named __proto__', () => {
  expect(schemaTextOf(JSON.parse('{"__proto__": 1}'))).toBeUndefined();
  expect(parseSchema('{"__proto__": "number"}')).toBeUndefined();
});

test('a proxy that writes another record does not disturb the first', () => {
  const writer = writerOf({ a: 1, b: 2 });
  const get = (target, key) => (key === 'b' ? writer.write({ a: 8, b: 9 }) : target[key]);
  const value = new Proxy({ a: 7, b: 1 }, { get });
  expect(copy(writer, value)).toEqual({ a: 7, b: 0 });
});

test('a damaged record gives a value or ERR_PROTOCOL', () => {
  const sample = { id: 1, name: 'particle', rows: [[1.5], [2, 3]], alive: true };
  const writer = writerOf(sample);
  let refused = 0;
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 }), (changes) => {
      const size = writer.write(sample);
      for (const [at, byte] of changes) memory.bytes[at % size] = byte;
      try {
        readRecord(memory, 0, size);
      } catch (error) {
        expect(error.code).toBe('ERR_PROTOCOL');
        refused++;
      }
    }),
    { numRuns: 2000 },
  );
  expect(refused).toBeGreaterThan(1000);
});
