// What another process can send. native/test/fuzz.h has the addon's side.
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { addon } from '../../src/engine/addon.js';
import { attachToAddon } from '../../src/engine/attach.js';
import { Batch, eachRecord, numbers } from '../../src/engine/hub/batch.js';
import { Assembler, piecesOf } from '../../src/engine/remote/packets.js';
import { Relay } from '../../src/engine/remote/relay.js';
import { decodeBytes } from '../../src/wire/decoder.js';
import { encodeBytes } from '../../src/wire/encoder.js';
import { Kind, Memory, writeHeader } from '../../src/wire/frame.js';
import { Form, writeForm } from '../../src/wire/payload.js';
import { AT_LENGTH, changes, damage, fuzz, orRefused } from './support.js';

test('a damaged encoding gives a value or a coded error', AT_LENGTH, () => {
  const seeds = [
    { list: [1.5, -2n, 'é', Object.assign([1], { a: 2 })], map: new Map([[1, new Set([null])]]) },
    [new Date(0), /a+/g, Object(1n), new RangeError('x', { cause: 1 }), new DOMException('a')],
    { data: new Float64Array(3), view: new DataView(new ArrayBuffer(9), 1), buffer: Buffer.of(1) },
  ].map((value) => encodeBytes(value).slice());
  fuzz(20_000, fc.constantFrom(...seeds), changes, (seed, list) => {
    orRefused(['ERR_PROTOCOL', 'ERR_UNKNOWN_CLASS'], () =>
      decodeBytes(damage(seed, list), () => {}),
    );
  });
});

test('a damaged batch gives frames from within it, or ERR_PROTOCOL', AT_LENGTH, () => {
  const batch = new Batch();
  for (const length of [32, 0, 45]) batch.add(1, 2, new Uint8Array(length));
  const sound = new Uint8Array(batch.take());
  fuzz(5000, changes, fc.nat(sound.length), (list, cut) => {
    let left = sound.length - cut;
    orRefused(['ERR_PROTOCOL'], () =>
      eachRecord(damage(sound, list).subarray(0, left), (_from, _to, { length }) => {
        left -= 16 + length;
      }),
    );
    return left >= 0;
  });
});

test("a remote rank's damaged packet is passed on or refused with a code", AT_LENGTH, () => {
  const engine = addon().createEngine(0, 1, new Uint8Array(16), true);
  engine.start([['unused']], 1);
  const attachment = attachToAddon(engine.id, 0);
  const relay = new Relay(attachment, () => {}, undefined);
  onTestFinished(() => (relay.close(), attachment.transport.close()));

  const request = new Memory(numbers(0, 0, 0, 0, 1, 8, 0, 8, 0).buffer);
  writeHeader(request, Kind.Post, 1, 2, 0);
  writeForm(request, Form.Rendezvous, 0, 1);
  const seeds = [
    ['frame', 0, new Uint8Array(40).fill(Kind.Call, 0, 1)],
    ['frame', 0, request.bytes, [new Uint8Array(8)]],
    ['pull', 1, 0, 1],
    ['access', 0, Float64Array.of(0, 0, 0, 1024, 1, 0, 1, 1, 0, 8, 0, 0), new Uint8Array(8)],
  ].map((packet) => [...piecesOf(packet)][0]);
  let passed = 0;
  fuzz(5000, fc.constantFrom(...seeds), changes, (seed, list) => {
    orRefused(
      ['ERR_PROTOCOL', 'ERR_UNKNOWN_CLASS', 'ERR_INVALID_ARGUMENT', 'ERR_INVALID_RANK'],
      () => {
        const packet = new Assembler().add(damage(seed, list));
        if (packet) relay.take(packet);
        passed++;
      },
    );
    while (attachment.transport.next(0));
  });
  expect(passed).toBeGreaterThan(500);
});

test('a packet that never ends is refused at the limit', () => {
  const assembler = new Assembler(4 << 20);
  const piece = new Uint8Array(1 + (1 << 20));
  for (let i = 0; i < 5; i++) assembler.add(piece);
  expect(() => [assembler.add(piece), assembler.add(piece)]).toThrow('ERR_TOO_LARGE');
});
