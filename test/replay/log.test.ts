import { statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Digest } from '../../src/replay/digest.js';
import { LogReader } from '../../src/replay/log/reader.js';
import { Sym } from '../../src/replay/log/symbols.js';
import { LogWriter } from '../../src/replay/log/writer.js';
import { folder } from '../support/project.js';

const symbol = fc.record({
  gap: fc.oneof(fc.constant(0), fc.nat(300)),
  type: fc.integer({ min: 1, max: 22 }),
  value: fc.oneof(fc.nat(3), fc.maxSafeNat()),
  blob: fc.option(fc.nat(9000), { freq: 2, nil: undefined }),
});
const pattern = fc.tuple(fc.array(symbol, { minLength: 1, maxLength: 4 }), fc.nat(150));

test('what is written is read back, whether or not the writer lived to close it', () => {
  const path = join(folder(), 'log');
  fc.assert(
    fc.property(fc.array(pattern), fc.nat(5), fc.boolean(), (patterns, lastGap, closes) => {
      const writer = new LogWriter(path);
      const written = [];
      const skip = (count) => Array.from({ length: count }, () => writer.skip(0));
      for (const [symbols, times] of patterns) {
        for (let round = 0; round < times; round++) {
          for (const { gap, type, value, blob } of symbols) {
            skip(gap);
            writer.put(type, value, 0);
            written.push([gap, type, value]);
            if (blob === undefined || round % 50 > 0) continue;
            writer.blob(new Uint8Array(blob).fill(type));
            written.push([0, Sym.Blob, blob * type]);
          }
        }
      }
      skip(lastGap);
      if (closes) writer.close();
      const [reader, read] = [new LogReader(path), []];
      for (; reader.type !== Sym.End; reader.next()) {
        const value =
          reader.type === Sym.Blob ? reader.blob.reduce((a, b) => a + b, 0) : reader.value;
        read.push([reader.gap, reader.type, value]);
      }
      writer.close();
      expect([read.join(';'), reader.gap]).toEqual([written.join(';'), lastGap]);
    }),
  );
});

test('a million failed tries, or rounds of one pattern, take no more room than a few', () => {
  const path = join(folder(), 'log');
  const writer = new LogWriter(path);
  for (let i = 0; i < 1e6; i++) writer.put(Sym.Miss, 0, i);
  for (let i = 0; i < 1e6; i++) writer.skip(i);
  for (let i = 0; i < 3e6; i++) writer.put(Sym.Message + (i % 3), 1, i);
  writer.close();
  expect(statSync(path).size).toBeLessThan(100);

  const [reader, totals] = [new LogReader(path), {}];
  for (const count of reader.counts()) totals[reader.type] = (totals[reader.type] ?? 0) + count;
  expect(totals).toEqual({
    [Sym.Miss]: 1e6,
    [Sym.Message]: 1e6,
    [Sym.TaskId]: 1e6,
    [Sym.Task]: 1e6,
  });
});

test('the hash tells values apart, but not by their stacks, and calls no getter', () => {
  const hashOf = (value) => {
    const digest = new Digest();
    digest.add(value);
    return digest.hash;
  };
  const cycle = { a: [] };
  cycle.a.push(cycle);
  const values = [0, -0, 1n, '1', 1, null, undefined, true, [1], [1, 2], { a: 1 }, { b: 1 }, cycle];
  values.push(
    { row1: 1 },
    { row2: 1 },
    new Map([[1, 2]]),
    new Map([[1, 3]]),
    new Set([3]),
    new Date(4),
    /a/,
    /b/,
    new Error('a'),
    new Error('b'),
  );
  values.push(
    Uint8Array.of(5),
    Float32Array.of(0.5),
    Uint8Array.of(6).buffer,
    new Float64Array(1e5).fill(1, 500, 1000),
    new Float64Array(1e5),
  );
  expect(new Set(values.map(hashOf)).size).toBe(values.length);
  expect(hashOf(new Error('a'))).toBe(hashOf(Object.assign(new Error('a'), { stack: 'other' })));
  hashOf({
    get a() {
      return expect.unreachable();
    },
  });
});
