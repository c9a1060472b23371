import { createSecretKey } from 'node:crypto';
import { BlockList } from 'node:net';
import { expect, test } from 'vitest';
import { registerClass } from '../../src/wire/classes.js';
import { decodeBytes } from '../../src/wire/decoder.js';
import { encodeBytes } from '../../src/wire/encoder.js';
import { schemaTextOf } from '../../src/wire/records/schema.js';

const sent = (value) => decodeBytes(encodeBytes(value), () => {});

test('an instance keeps its prototype, its cycles and its identity, and no setter runs', () => {
  class Node {
    next = this;
    set label(_) {
      throw new Error('the setter ran');
    }
  }
  class Leaf extends Node {}
  registerClass(Node);
  registerClass(Node);
  const node = Object.defineProperty(new Node(), 'label', { value: 'a', enumerable: true });
  const [first, second, leaf] = sent([node, node, new Leaf()]);
  expect([first instanceof Node, first.next === first, first === second, first.label]).toEqual([
    true,
    true,
    true,
    'a',
  ]);
  expect(Object.getPrototypeOf(leaf)).toBe(Object.prototype);
});

test.each([
  [Map, [[[1, 2]]]],
  [Set, [[1]]],
  [Date, [5]],
  [Array, [1, 2]],
])('a subclass of %o keeps its contents and its fields', (base, args) => {
  class Tagged extends base {
    tag = 'x';
  }
  registerClass(Tagged, { name: `Tagged${base.name}` });
  const value = new Tagged(...args);
  const copy = sent({ value }).value;
  expect([copy instanceof Tagged, copy.tag, structuredClone(copy)]).toEqual([
    true,
    'x',
    structuredClone(value),
  ]);
  delete value.tag;
  expect(schemaTextOf({ value })).toBeUndefined();
});

test('an error has the class of its nearest ancestor that is registered', () => {
  class Failure extends RangeError {}
  class Timeout extends Failure {
    name = 'Timeout';
  }
  registerClass(Failure);
  const error = new Timeout('late', { cause: new Failure('why') });
  const { constructor, name, message, stack, cause } = sent(error);
  expect([constructor, name, message, stack, cause.constructor]).toEqual([
    Failure,
    'Timeout',
    'late',
    error.stack,
    Failure,
  ]);
});

test('faults of encode and decode are named', () => {
  class Box {
    content = undefined;
  }
  const decode = (content) =>
    content === 'bad' ? null.field : Object.assign(new Box(), { content });
  registerClass(Box, { encode: (box) => box.content, decode });
  const box = (content) => Object.assign(new Box(), { content });
  const twice = box([1]);
  const [one, other] = sent([twice, twice]);
  expect([one, one === other]).toStrictEqual([twice, true]);
  twice.content.push(twice);
  expect(() => sent(twice)).toThrow(/ERR_NOT_CLONEABLE.*cycle/);
  expect(() => sent(box(() => {}))).toThrow(/value<encode of Box> is a function/);
  expect(() => sent(box('bad'))).toThrow(/ERR_NOT_CLONEABLE: decode of Box has failed/);
});

test('what cannot be registered is refused', () => {
  class Taken extends Set {}
  class Other extends Set {}
  registerClass(Taken);
  expect(() => registerClass(Other, { name: 'Taken' })).toThrow(/ERR_DUPLICATE_NAME/);
  expect(() => registerClass(Taken, { name: 'Again' })).toThrow(/ERR_DUPLICATE_NAME/);
  expect(() => registerClass(Other, { encode: String })).toThrow(
    /decode of Other must be a function/,
  );
  for (const type of [{}, () => {}, Object, Array, Buffer, class extends Set {}])
    expect(() => registerClass(type)).toThrow(/ERR_INVALID_ARGUMENT/);
});

test('an object whose state lies outside JavaScript is refused, and does not arrive empty', () => {
  for (const value of [createSecretKey('k'), new BlockList(), new Blob(['a'])])
    expect(() => sent(value)).toThrow(/ERR_NOT_CLONEABLE.*own rank/);
});
