// Posts that follow each other: to one rank, both ways at once, and to all the others.
// As in bench/peers/mpi_peer.c, a round is a window of them and an acknowledgement.
import { deepStrictEqual, strictEqual } from 'node:assert';
import { service, type World } from '../index.js';
import type { Figure } from './figure.js';
import { type Bench, pattern, type Trial } from './measure.js';

const WINDOW = 64;
const LARGE_WINDOW = 8;
const LARGE = 1 << 20;

let landing = new Uint8Array(0);
let last: unknown;
let taken = 0;

function take(value: unknown): void {
  last = value;
  taken++;
}

const takeNumber = service<number>('number', take);
const takeArray = service<Uint8Array>('array', take);
const takeLarge = service<{ data: Uint8Array }>('large', take, { receive: () => landing });
/** The answer to this service follows the handlers of all that its caller has sent. */
const acknowledge = service('acknowledge', () => {});

export type Payload = 'number' | 'array' | 'large';

/** Makes a function that posts one window of messages with this payload. */
function posterOf(world: World, payload: Payload): { post(to: number): void; sent: unknown } {
  if (payload === 'number') {
    const post = (to: number): void => {
      for (let i = 0; i < WINDOW; i++) void world.post(to, takeNumber, 0.5);
    };
    return { post, sent: 0.5 };
  }
  if (payload === 'array') {
    const sent = pattern(8, 0);
    const post = (to: number): void => {
      for (let i = 0; i < WINDOW; i++) void world.post(to, takeArray, sent);
    };
    return { post, sent };
  }
  const sent = { data: pattern(LARGE, 0) };
  landing = new Uint8Array(LARGE);
  const post = (to: number): void => {
    for (let i = 0; i < LARGE_WINDOW; i++) void world.post(to, takeLarge, sent, { borrow: true });
  };
  return { post, sent };
}

/** `targetsOf` tells to whom each rank posts. The figure is the time per post of rank 0. */
function trialOf(
  test: string,
  world: World,
  payload: Payload,
  targetsOf: (rank: number) => number[],
): Trial {
  const { post, sent } = posterOf(world, payload);
  const window = payload === 'large' ? LARGE_WINDOW : WINDOW;
  const targets = targetsOf(world.rank);
  const senders = world.members.filter((rank) => targetsOf(rank).includes(world.rank)).length;
  let before = 0;
  return {
    test,
    style: payload === 'large' ? 'borrow' : payload,
    bytes: payload === 'large' ? LARGE : 8,
    operations: window * targetsOf(0).length,
    async batch(rounds) {
      for (let i = 0; i < rounds && targets.length > 0; i++) {
        for (const to of targets) post(to);
        for (const to of targets) await world.call(to, acknowledge);
      }
    },
    reset: () => (before = taken),
    verify(rounds) {
      strictEqual(taken - before, senders * rounds * window);
      if (senders > 0) deepStrictEqual(last, sent);
    },
  };
}

export function streamTrial({ world }: Bench, payload: Payload): Trial {
  return trialOf('stream', world, payload, (rank) => (rank === 0 ? [world.size - 1] : []));
}

export function stream(bench: Bench): Promise<Figure[]> {
  return bench.measure(
    (['number', 'array', 'large'] as const).map((each) => streamTrial(bench, each)),
  );
}

export function exchange(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const ends = [0, world.size - 1];
  const other = (rank: number): number[] => (ends.includes(rank) ? [ends[1] - rank] : []);
  return bench.measure(
    (['number', 'large'] as const).map((each) => trialOf('exchange', world, each, other)),
  );
}

export function fanout(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const others = (rank: number): number[] => (rank === 0 ? world.members.slice(1) : []);
  return bench.measure(
    (['number', 'large'] as const).map((each) => trialOf('fanout', world, each, others)),
  );
}
