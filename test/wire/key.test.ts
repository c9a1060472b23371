import { expect, test } from 'vitest';
import { keyOf, KeyTable } from '../../src/wire/key.js';

test('a million similar names have different keys, each a safe integer', () => {
  const keys = Array.from({ length: 1_000_000 }, (_, i) =>
    keyOf(`#${i % 1000}.${Math.floor(i / 1000)}`),
  );
  expect(keys.every((key) => Number.isSafeInteger(key) && key >= 0)).toBe(true);
  expect(new Set(keys).size).toBe(keys.length);
});

test('a table tells apart keys that share a cache slot', () => {
  const table = new KeyTable();
  const [one, other] = [{ key: 2 ** 40 }, { key: 2 ** 41 }];
  table.add(one);
  table.add(other);
  expect([table.get(one.key), table.get(other.key), table.get(0)]).toEqual([one, other, undefined]);
  table.delete(other);
  expect([table.get(other.key), table.get(one.key)]).toEqual([undefined, one]);
});
