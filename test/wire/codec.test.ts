import { deepStrictEqual } from 'node:assert';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { InuktitutError } from '../../src/base/errors.js';
import { maxDepth } from '../../src/base/limits.js';
import { bytesOf } from '../../src/wire/arrays.js';
import { decodeBytes, Decoder } from '../../src/wire/decoder.js';
import { encodeBytes, Encoder } from '../../src/wire/encoder.js';

const noTravellers = () => {
  throw new InuktitutError('ERR_PROTOCOL', 'unexpected');
};

/** Copies a value as a message does, with large arrays apart from the encoding. */
function copy(value) {
  const encoder = new Encoder();
  const parts = [];
  encoder.encode(value, parts);
  const landed = parts.map((part) => bytesOf(part).slice().buffer);
  return new Decoder(encoder.out.memory, 0, encoder.out.length, noTravellers).decode(landed, false);
}

const TYPES = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  DataView,
];
const anyString = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 80, size: 'max' }),
  fc.string({
    unit: fc.nat(0xffff).map((unit) => String.fromCharCode(unit)),
    maxLength: 60,
    size: 'max',
  }),
  fc.string(),
  fc.constantFrom('__proto__', 'constructor', 'length', '0', '\ufeff'.repeat(40), '\ud800', 'data'),
);
const anything = fc.anything({
  key: anyString,
  values: [
    anyString,
    fc.double(),
    fc.maxSafeInteger(),
    fc.boolean(),
    fc.constantFrom(null, undefined, -0),
  ],
  withBigInt: true,
  withBoxedValues: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
});

/** Node's deepStrictEqual holds two invalid dates for different. */
function comparable(value) {
  return fc.stringify(value);
}

describe('a value arrives as structuredClone gives it', () => {
  test('for any value', () => {
    fc.assert(
      fc.property(anything, (value) => {
        expect(comparable(copy(value))).toBe(comparable(structuredClone(value)));
      }),
      { numRuns: 3000 },
    );
  });

  test('for any graph, with its cycles and shared objects', () => {
    const edges = fc.array(fc.tuple(fc.nat(39), fc.nat(39)), { maxLength: 80, size: 'max' });
    fc.assert(
      fc.property(edges, (pairs) => {
        const nodes = Array.from({ length: 40 }, (_, i) => [{}, [], new Map(), new Set()][i % 4]);
        for (const [from, to] of pairs) {
          const node = nodes[from];
          if (node instanceof Map) node.set(to, nodes[to]);
          else if (node instanceof Set) node.add(nodes[to]);
          else node[to] = nodes[to];
        }
        const shape = (all) =>
          all.map((node) =>
            [
              ...(node instanceof Map || node instanceof Set ? node.values() : Object.values(node)),
            ].map((target) => all.indexOf(target)),
          );
        expect(shape(copy(nodes))).toEqual(shape(structuredClone(nodes)));
      }),
    );
  });

  test('for views at any offset, which go on sharing the bytes that they shared', () => {
    const view = fc.tuple(fc.constantFrom(...TYPES), fc.nat(9000), fc.nat(9000));
    fc.assert(
      fc.property(fc.array(view, { minLength: 1, maxLength: 6 }), (specs) => {
        const { buffer } = new Uint8Array(150_000).map((_, i) => i % 113);
        const views = specs.map(
          ([type, at, length]) => new type(buffer, at * (type.BYTES_PER_ELEMENT ?? 1), length),
        );
        const [ours, theirs] = [copy({ deep: [views] }).deep[0], structuredClone(views)];
        deepStrictEqual(ours, theirs);
        for (const each of [ours, theirs]) bytesOf(each[0]).fill(7);
        deepStrictEqual(ours, theirs);
      }),
    );
  });

  test.each([
    ['a RegExp', /a[/]b/giu],
    ['an array with other keys', Object.assign([1, 2], { extra: 3 })],
    ['an array with as many other keys as holes', Object.assign([], { 1: 1, extra: 3 })],
    ['a huge sparse array', Object.assign([], { 4_000_000_000: 1 })],
    [
      'a class instance',
      new (class Point {
        x = 1;
        #hidden = 2;
        get y() {
          return this.#hidden;
        }
      })(),
    ],
    [
      'an object with a tag of its own',
      new (class {
        a = 1;
        get [Symbol.toStringTag]() {
          return 'Mine';
        }
      })(),
    ],
    ['a subclass of Map', new (class extends Map {})([[1, 2]])],
    [
      'symbol keys and hidden properties',
      Object.defineProperty({ [Symbol('s')]: 1 }, 'h', { value: 2 }),
    ],
    ['a long string with a lone surrogate', `${'x'.repeat(10_000)}\udc00`],
    [
      'a tagged subclass of Set',
      new (class extends Set {
        get [Symbol.toStringTag]() {
          return 'Bag';
        }
      })([1]),
    ],
    [
      'an object that calls itself a Map',
      new (class {
        a = 1;
        [Symbol.toStringTag] = 'Map';
      })(),
    ],
    [
      'values of another realm',
      runInNewContext('[new Map([[1, /a/]]), new Date(5), new ArrayBuffer(2)]'),
    ],
    ['a string of many megabytes', `x${'€'.repeat(12_000_000)}`],
    ['a boxed bigint', Object(5n)],
  ])('for %s', (_, value) => deepStrictEqual(copy(value), structuredClone(value)));

  test('for an ArrayBuffer beside its views, and a resizable one', () => {
    const buffer = new ArrayBuffer(64, { maxByteLength: 128 });
    const arrived = copy({ view: new Int16Array(buffer, 10, 2), buffer });
    expect(arrived.view.buffer).toBe(arrived.buffer);
    expect([arrived.view.byteOffset, arrived.buffer.maxByteLength]).toEqual([10, 128]);
  });
});

describe('beyond structuredClone', () => {
  test('only the viewed bytes are sent', () => {
    const big = new Float64Array(1_000_000);
    expect(encodeBytes([big.subarray(5, 7), big.subarray(-2)]).length).toBeLessThan(100);
  });

  test('a Buffer stays a Buffer, and brings nothing else from its pool', () => {
    const [first, , last] = ['first', 'secret', 'last'].map((text) => Buffer.from(text));
    deepStrictEqual(copy([first, last]), [first, last]);
    expect(Buffer.from(encodeBytes([first, last])).includes('secret')).toBe(false);
  });

  test('a view of a SharedArrayBuffer is copied', () => {
    const arrived = copy([new Int32Array(new SharedArrayBuffer(8)).fill(3)])[0];
    expect([[...arrived], arrived.buffer instanceof ArrayBuffer]).toEqual([[3, 3], true]);
  });

  test.each([Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError])(
    'an error keeps its class, name, stack, cause and properties: %o',
    (type) => {
      class Special extends type {}
      Special.prototype.name = 'Special';
      const error = Object.assign(new Special('why', { cause: [new type('inner')] }), { code: 7 });
      error.self = error;
      const arrived = copy(error);
      expect(Object.getPrototypeOf(arrived)).toBe(type.prototype);
      expect([arrived.name, arrived.message, arrived.stack]).toEqual([
        'Special',
        'why',
        error.stack,
      ]);
      expect(Object.keys(arrived)).toEqual(['code', 'self']);
      expect(arrived.self).toBe(arrived);
      expect(arrived.cause[0].stack).toBe(error.cause[0].stack);
    },
  );

  test('so do our own errors, AggregateError and DOMException', () => {
    const errors = [
      new InuktitutError('ERR_TIMEOUT', 'late'),
      new DOMException('no', 'AbortError'),
    ];
    const arrived = copy(new AggregateError(errors, 'all'));
    expect(arrived).toBeInstanceOf(AggregateError);
    expect(arrived.errors.map((error) => [error.constructor, error.name, error.code])).toEqual([
      [InuktitutError, 'InuktitutError', 'ERR_TIMEOUT'],
      [DOMException, 'AbortError', 20],
    ]);
  });
});

describe('what cannot be sent', () => {
  const detached = new Uint8Array(4);
  structuredClone(detached, { transfer: [detached.buffer] });

  test.each([
    [() => {}, 'value is a function'],
    [{ a: [1, { 'b c': Symbol('s') }] }, 'value.a[1]["b c"] is a symbol'],
    [new Map([[1, new Set([0, () => {}])]]), 'value.values()[0].values()[1] is a function'],
    [Object.assign(new Error(), { retry() {} }), 'value.retry is a function'],
    [{ later: Promise.resolve() }, 'value.later is a Promise'],
    [[new Intl.NumberFormat()], 'value[0] is a Intl.NumberFormat'],
    [[new WeakMap()], 'value[0] is a WeakMap'],
    [[new URL('file:///')], 'value[0] is a URL'],
    [[[].values()], 'value[0] is a'],
    [[new SharedArrayBuffer(1)], 'value[0] is a SharedArrayBuffer'],
    [{ detached }, 'value.detached is a view of a detached or shrunk ArrayBuffer'],
  ])('is named by its path (%#)', (value, text) => {
    expect(() => copy(value)).toThrow(`ERR_NOT_CLONEABLE: ${text}`);
  });

  test('nesting works up to the limit, and is an error beyond it', () => {
    for (const wrap of [(inner) => ({ inner }), (inner) => new Set([inner])]) {
      const nest = (levels) => Array.from({ length: levels }).reduce(wrap, 1);
      expect(encodeBytes(copy(nest(maxDepth())))).toEqual(encodeBytes(nest(maxDepth())));
      expect(() => copy(nest(maxDepth() + 1))).toThrow('ERR_TOO_DEEP');
    }
  });

  test('an encoder is as good as new after a refusal', () => {
    const encoder = new Encoder();
    const shared = { data: new Uint8Array(1) };
    expect(() => encoder.encode([shared, () => {}], [])).toThrow('ERR_NOT_CLONEABLE');
    encoder.encode(shared, []);
    expect(decodeBytes(encoder.out.written(), noTravellers)).toEqual(shared);
  });
});

test('a truncated encoding is an error', () => {
  const bytes = encodeBytes({ text: 'é'.repeat(50), list: [1.5, 2n], data: new Int32Array(5) });
  for (let length = 0; length < bytes.length; length++) {
    expect(() => decodeBytes(bytes.subarray(0, length), noTravellers)).toThrow('ERR_PROTOCOL');
  }
});

test('many objects of a few shapes arrive whole, before and after their code is generated', () => {
  const rows = Array.from({ length: 2000 }, (_, i) =>
    i % 3 === 0 ? { 'a"\\': i, 7: `row ${i}` } : { id: i, constructor: i / 7, self: null },
  );
  for (const row of rows) if ('self' in row) row.self = row;
  const arrived = copy(rows);
  deepStrictEqual(arrived, rows);
  expect(arrived.filter((row) => row.self === row)).toHaveLength(1333);
});

test('objects with ever new keys arrive whole, past the limit on shapes', () => {
  const rows = Array.from({ length: 1000 }, (_, i) => ({ [`key ${i % 400}`]: i, common: true }));
  for (let round = 0; round < 40; round++) deepStrictEqual(copy(rows), rows);
});

test('a long list of numbers arrives exactly, whatever ends its run of integers', () => {
  for (const odd of [7, -(2 ** 31), 2 ** 31, -0, 0.5, NaN, Infinity, 'text', undefined]) {
    const list = Array.from({ length: 200 }, (_, i) => (i === 100 ? odd : i - 50));
    const [first, second, after] = decodeBytes(encodeBytes([list, list, 'after']), () => {});
    expect([first, first === second, after]).toStrictEqual([list, true, 'after']);
  }
});
