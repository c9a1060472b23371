// Half a round trip between two ranks, each sending from one array and receiving into another.
import { deepStrictEqual } from 'node:assert';
import type { Port } from '../index.js';
import { bareWebSocket } from './bare-ws.js';
import { type Figure, rounded } from './figure.js';
import { fitHockney } from './fit.js';
import { type Bench, pattern, type Trial } from './measure.js';

const SIZES = [8, 1 << 10, 1 << 13, 1 << 16, 1 << 18, 1 << 20, 4 << 20];

export interface PingpongTable {
  readonly port: Port<Uint8Array>;
  readonly peer: number;
  readonly tag: number;
  readonly out: Uint8Array;
  readonly into: Uint8Array;
}

/** The ping-pong loop in each style. Rank 0 sends first. */
export const PLAYERS = {
  wait({ port, peer, tag, out, into }: PingpongTable, rounds: number): void {
    for (let i = 0; i < rounds; i++) {
      if (peer !== 0) port.send(peer, out, { tag, borrow: true }).wait();
      port.recv({ from: peer, tag, into }).wait();
      if (peer === 0) port.send(peer, out, { tag, borrow: true }).wait();
    }
  },
  async await({ port, peer, tag, out, into }: PingpongTable, rounds: number): Promise<void> {
    for (let i = 0; i < rounds; i++) {
      if (peer !== 0) await port.send(peer, out, { tag, borrow: true });
      await port.recv({ from: peer, tag, into });
      if (peer === 0) await port.send(peer, out, { tag, borrow: true });
    }
  },
};

export function tableFor({ world, peer = 0 }: Bench, bytes: number, tag = 0): PingpongTable {
  const port = world.port<Uint8Array>('pingpong');
  return { port, peer, tag, out: pattern(bytes, world.rank), into: new Uint8Array(bytes) };
}

export function verifyTable({ into, peer }: PingpongTable): void {
  deepStrictEqual(into, pattern(into.length, peer));
}

export function pingpongTrial(bench: Bench, style: keyof typeof PLAYERS, bytes: number): Trial {
  const table = tableFor(bench, bytes);
  return {
    test: 'pingpong',
    style,
    bytes,
    operations: 2,
    batch: (rounds) => PLAYERS[style](table, rounds),
    verify: () => verifyTable(table),
  };
}

/** A ping-pong that uses neither `borrow` nor `into`. */
function plainTrial(bench: Bench, bytes: number): Trial {
  const { port, peer, out } = tableFor(bench, bytes);
  let last: Uint8Array | undefined;
  return {
    test: 'plain',
    style: 'await',
    bytes,
    operations: 2,
    async batch(rounds) {
      for (let i = 0; i < rounds; i++) {
        if (peer !== 0) await port.send(peer, out);
        last = (await port.recv({ from: peer })).value;
        if (peer === 0) await port.send(peer, out);
      }
    },
    verify: () => deepStrictEqual(last, pattern(bytes, peer)),
  };
}

/** A ping-pong of a small object. bench/peers/mpi4py_peer.py sends the same one. */
export function objectTrial({ world, peer = 0 }: Bench): Trial {
  const port = world.port<object>('objects');
  const sent = { id: 12345, name: 'particle', position: [0.5, 1.5, 2.5], alive: true };
  let last: object | undefined;
  return {
    test: 'object',
    style: 'await',
    operations: 2,
    async batch(rounds) {
      for (let i = 0; i < rounds; i++) {
        if (peer !== 0) await port.send(peer, sent);
        last = (await port.recv({ from: peer })).value;
        if (peer === 0) await port.send(peer, sent);
      }
    },
    verify: () => deepStrictEqual(last, sent),
  };
}

/** Measures the ping-pong of only the smallest message. */
export function latency(bench: Bench): Promise<Figure[]> {
  return bench.measurePair([pingpongTrial(bench, 'wait', 8), pingpongTrial(bench, 'await', 8)]);
}

export async function pingpong(bench: Bench): Promise<Figure[]> {
  const figures = await bench.measurePair([
    ...SIZES.map((bytes) => pingpongTrial(bench, 'wait', bytes)),
    ...[8, 1 << 10, 1 << 20].map((bytes) => pingpongTrial(bench, 'await', bytes)),
    plainTrial(bench, 1 << 20),
    objectTrial(bench),
  ]);
  const { t0, rate, half } = fitHockney(
    figures.slice(0, SIZES.length).map(({ bytes, us }) => [bytes!, us!]),
  );
  const note = `t = ${rounded(t0)} µs + n / ${rounded(rate)} MB/s`;
  const { world } = bench;
  const isLocalWs =
    world.members.every((rank) => world.hostOf(rank) === world.hostOf(0)) &&
    world.transportTo(world.rank ? 0 : 1) === 'ws';
  return [
    ...figures,
    ...(isLocalWs ? await bareWebSocket(bench, [8, 1 << 10, 1 << 16, 1 << 20]) : []),
    { test: 'hockney', style: 't0', value: t0, unit: 'µs', note },
    { test: 'hockney', style: 'r∞', value: rate, unit: 'MB/s' },
    { test: 'hockney', style: 'n½', value: half, unit: 'B' },
  ];
}
