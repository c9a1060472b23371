// In processes of their own, since what is looked for is a crash.
import { expect, onTestFinished, test } from 'vitest';
import { start } from '../support/project.js';
import { WHOLE } from '../support/sample.js';
import { openEngine } from './calls.js';

const node = (...args) => start(import.meta.dirname, process.execPath, args);

test('every function refuses a wrong type, a number out of range and a detached array', async () => {
  expect(await node('wrong-arguments.js')).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^refused \d{4}\n$/),
    stderr: '',
  });
});

test('calls in any order work or give a coded error', { timeout: 900_000 }, async () => {
  const { code, stdout, stderr } = await node('--expose-gc', 'wrong-order.js', WHOLE ? 5000 : 50);
  expect([code, stderr]).toEqual([0, '']);
  expect(Math.min(...Object.values(JSON.parse(stdout)))).toBeGreaterThan(1000);
});

test('memory that can shrink, or that a getter takes away, is not kept', () => {
  const { endpoint } = openEngine().objects;
  onTestFinished(() => endpoint.close());
  const buffer = new ArrayBuffer(8, { maxByteLength: 16 });
  const view = new Uint8Array(buffer, 0, 8);
  const table = Float64Array.of(8, 0);
  const offer = endpoint.offer([view], table, true);
  expect(() => endpoint.offer([view], table, false)).toThrow('resizable');
  expect(() => endpoint.pull(0, offer, [view], table)).toThrow('resizable');
  expect(() => endpoint.pull(0, offer, [new Uint8Array(4)], table.with(0, 4))).toThrow('its size');
  buffer.resize(4);
  expect(() => endpoint.offer([view], table, true)).toThrow('is empty');

  const parts = [new Uint8Array(8)];
  const takeFirst = () => structuredClone(parts[0], { transfer: [parts[0].buffer] });
  Object.defineProperty(parts, 1, { get: takeFirst });
  expect(() => endpoint.offer(parts, new Float64Array(4), true)).toThrow('transferred');
});
