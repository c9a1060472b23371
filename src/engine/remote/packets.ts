// What a remote rank and its launcher say to each other over their one WebSocket.
//
// A packet is a list in the value codec. It goes in pieces, each a binary message whose first byte
// tells whether it is the last.
import { failure } from '../../base/errors.js';
import { malformed, MAX_BYTES } from '../../wire/bytes.js';
import { decodeBytes } from '../../wire/decoder.js';
import { encodeBytes } from '../../wire/encoder.js';
import type { Address } from '../../wire/frame.js';
import { PROTOCOL_VERSION } from '../../wire/frame.js';
import type { Layout } from '../bootstrap.js';

export const SUBPROTOCOL = `inuktitut.${PROTOCOL_VERSION}`;
export const PIECE_BYTES = 1 << 20;

export interface Welcome {
  readonly rank: number;
  readonly size: number;
  readonly wantsResult: boolean;
}

export type TrafficUp =
  /** A rendezvous request is sent together with its parts. */
  | readonly ['frame', to: Address, frame: Uint8Array, parts?: readonly Uint8Array[]]
  | readonly ['pull', pull: number, rank: number, offer: number]
  | readonly ['access', rank: number, fields: Float64Array, data: Uint8Array];

/** Results and errors are encoded once more, since only whoever has launched the job can revive them. */
export type Up =
  | TrafficUp
  | readonly ['join']
  | readonly ['leave', result: Uint8Array | undefined]
  | readonly ['failed', text: string, code: string, error: Uint8Array | undefined]
  | readonly ['abort', code: number];

export type TrafficDown =
  | readonly ['frame', from: Address, frame: Uint8Array]
  | readonly ['landed', pull: number, parts: readonly Uint8Array[]];

export type Down =
  | TrafficDown
  | readonly ['welcome', Welcome]
  | readonly ['joined', Layout]
  | readonly ['left']
  /** The last packet of a connection. */
  | readonly ['ended', code: string, text: string];

export function* piecesOf(packet: Up | Down): Generator<Uint8Array<ArrayBuffer>> {
  const bytes = encodeBytes(packet);
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    const rest = bytes.subarray(at, at + PIECE_BYTES);
    const piece = new Uint8Array(1 + rest.length);
    piece[0] = Number(at + PIECE_BYTES >= bytes.length);
    piece.set(rest, 1);
    yield piece;
  }
}

export class Assembler<Packet extends Up | Down> {
  private pieces: Uint8Array[] = [];

  /** Packets are encoded whole, so none is longer than an encoding can be. */
  constructor(private readonly maxBytes = MAX_BYTES) {}

  /** Gives a packet once it is whole. */
  add(piece: Uint8Array): Packet | undefined {
    const { pieces } = this;
    pieces.push(piece.subarray(1));
    if ((pieces.length - 2) * PIECE_BYTES > Math.min(this.maxBytes, MAX_BYTES))
      throw failure('ERR_TOO_LARGE', 'a message is over INUK_MAX_MESSAGE.');
    if (piece[0] === 0) return undefined;
    this.pieces = [];
    const packet = decodeBytes(pieces.length === 1 ? pieces[0] : joined(pieces), refuse);
    return Array.isArray(packet) ? (packet as unknown as Packet) : refuse();
  }
}

function refuse(): never {
  throw malformed();
}

function joined(pieces: Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, 0));
  pieces.reduce((at, piece) => (whole.set(piece, at), at + piece.length), 0);
  return whole;
}
