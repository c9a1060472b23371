// Frames cross a WebSocket in two framings: between hubs in batches, and for a remote rank in packets.
// Both must carry any frames whole and in order, and refuse a message that is cut short.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Batch, eachRecord } from '../../src/engine/hub/batch.js';
import { Assembler, piecesOf } from '../../src/engine/remote/packets.js';
import { MAX_FRAME_BYTES } from '../../src/wire/frame.js';

const batches = {
  write(frames) {
    const batch = new Batch();
    for (const [to, bytes] of frames) batch.add(0, to, bytes.subarray(0, 32), bytes.subarray(32));
    return [new Uint8Array(batch.take())];
  },
  read(messages) {
    const frames = [];
    for (const message of messages) eachRecord(message, (_, to, bytes) => frames.push([to, bytes]));
    return frames;
  },
};

const packets = {
  write: (frames) => frames.flatMap(([to, bytes]) => [...piecesOf(['frame', to, bytes])]),
  read(messages) {
    const assembler = new Assembler();
    return messages.flatMap((message) => {
      const packet = assembler.add(message);
      return packet ? [packet.slice(1)] : [];
    });
  },
};

const bytesOf = (length) => new Uint8Array(length).map((_, index) => index * 7 + length);
const inHex = (frames) => frames.map(([to, bytes]) => [to, Buffer.from(bytes).toString('hex')]);

describe.each([
  ["a hub's batches", batches],
  ["a remote rank's packets", packets],
])('%s', (_, { write, read }) => {
  test('carry frames of any length, in order', () => {
    const lengths = fc.oneof(fc.integer({ min: 24, max: 200 }), fc.constant(MAX_FRAME_BYTES));
    fc.assert(
      fc.property(fc.array(fc.tuple(fc.nat(2 ** 22 - 1), lengths.map(bytesOf))), (frames) => {
        expect(inHex(read(write(frames)))).toEqual(inHex(frames));
      }),
      { numRuns: 30 },
    );
  });

  test('refuse a message that ends anywhere within its frame', () => {
    const [message] = write([[1024, bytesOf(64)]]);
    for (let length = 1; length < message.length; length++)
      expect(() => read([message.slice(0, length)]), `${length} bytes`).toThrow('ERR_PROTOCOL');
  });
});
