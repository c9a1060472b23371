// The algorithms alone, with every rank in this process.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { byHost, clustersOf } from '../../src/collectives/algorithms/hosts.js';
import {
  broadcast,
  reduce,
  scatter,
  treeBarrier,
} from '../../src/collectives/algorithms/rooted.js';
import {
  allgather,
  allreduce,
  allreduceArray,
  barrier,
  scan,
} from '../../src/collectives/algorithms/symmetric.js';
import {
  BINOMIAL,
  CHAIN,
  childrenOf,
  FLAT,
  nodeOf,
} from '../../src/collectives/algorithms/tree.js';
import { concatenate } from '../../src/collectives/values.js';

/** A round is one send by each rank, and whatever those let happen. */
function simulate(size, algorithm, onSend = (_from, _to, _value) => {}) {
  const ranks = Array.from({ length: size }, () => ({ inbox: [], clock: 0 }));
  const runnable = [...ranks];
  let messages = 0;
  for (const [rank, state] of ranks.entries()) {
    const send = (to, value) => {
      messages++;
      onSend(rank, to, value);
      ranks[to].inbox.push({
        from: rank,
        value: ArrayBuffer.isView(value) ? value.slice() : value,
        clock: ++state.clock,
      });
      runnable.push(ranks[to]);
    };
    state.steps = algorithm({
      rank,
      size,
      send,
      lend: send,
      receiveInto: (into) => (state.into = into),
      tryReceiveInto() {},
      untilSent() {},
    });
  }
  for (let state; (state = runnable.pop());) {
    for (state.now ??= state.steps.next(); !state.now.done;) {
      let input;
      if (typeof state.now.value === 'number') {
        const index = state.inbox.findIndex(({ from }) => from === state.now.value);
        if (index < 0) break;
        const [{ value, clock }] = state.inbox.splice(index, 1);
        state.clock = Math.max(state.clock, clock);
        state.into?.set(value);
        [input, state.into] = [value, undefined];
      }
      state.now = state.steps.next(input);
    }
  }
  expect(ranks.every(({ now, inbox }) => now.done && inbox.length === 0)).toBe(true);
  const rounds = ranks.reduce((most, { clock }) => Math.max(most, clock), 0);
  return { results: ranks.map(({ now }) => now.value), messages, rounds };
}

const add = (a, b) => a + b;
const range = (length) => Array.from({ length }, (_, i) => i);

describe.each([1024, 65_536])('on %i ranks', (size) => {
  const log = Math.log2(size);
  test.each([
    ['barrier', barrier, size * log, log],
    ['a binomial barrier', (link) => treeBarrier(link, BINOMIAL), 2 * (size - 1), 2 * log],
    ['broadcast', (link) => broadcast(link, 1, 0, BINOMIAL), size - 1, log],
    ['a broadcast on a chain', (link) => broadcast(link, 1, 0, CHAIN), size - 1, size - 1],
    ['a flat broadcast', (link) => broadcast(link, 1, 0, FLAT), size - 1, size - 1],
    ['reduce', (link) => reduce(link, 1, add, 0, BINOMIAL), size - 1, log],
    ['gather', (link) => reduce(link, 1, concatenate, 0, BINOMIAL), size - 1, log],
    [
      'scatter',
      (link) => scatter(link, link.rank === 0 && range(size), 0, BINOMIAL),
      size - 1,
      log,
    ],
    ['allreduce', (link) => allreduce(link, 1, add), size * log, log],
    ['scan', (link) => scan(link, 1, add), size * log - size + 1, log],
  ])('%s takes the messages and rounds that it should', (_, algorithm, messages, rounds) => {
    expect(simulate(size, algorithm)).toMatchObject({ messages, rounds });
  });
});

test('allgather takes log n rounds, and a large allreduce moves each array twice', () => {
  expect(simulate(1024, (link) => allgather(link, link.rank))).toMatchObject({ rounds: 10 });
  let moved = 0;
  const apply = (target, left, right) => target.set(left.map((each, i) => each + right[i]));
  const { results, rounds } = simulate(
    1024,
    (link) => allreduceArray(link, new Int32Array(1024).fill(1), apply, new Int32Array(1024)),
    (_from, _to, { length }) => (moved += length),
  );
  expect([rounds, moved / 1024, results[77]]).toEqual([
    20,
    2 * 1023,
    new Int32Array(1024).fill(1024),
  ]);
});

test('the holder of m ranks hands about alpha·m of them, and at least one, to each child', () => {
  const spans = (alpha) =>
    childrenOf({ holder: 0, low: 0, high: 16 }, alpha).map(({ low, high }) => high - low);
  expect([spans(0.5), spans(0.25), spans(1)]).toEqual([
    [8, 4, 2, 1],
    [4, 3, 2, 1, 1, 1, 1, 1, 1],
    [15],
  ]);
});

test('in any tree, parents and children agree, and a reduction goes in rank order', () => {
  const alphas = fc.oneof(fc.constantFrom(FLAT, CHAIN), fc.double({ min: 0, max: 1, noNaN: true }));
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 70 }), fc.nat(), alphas, (size, pick, alpha) => {
      const root = pick % size;
      for (const rank of range(size)) {
        for (const child of nodeOf(rank, size, root, alpha).children) {
          expect(nodeOf(child.holder, size, root, alpha)).toMatchObject({ ...child, parent: rank });
        }
      }
      const { results } = simulate(size, (link) =>
        reduce(link, [link.rank], (a, b) => a.concat(b), root, alpha),
      );
      expect(results[root]).toEqual(range(size));
    }),
  );
});

test.each([1, 2, 3, 5, 6, 7, 9, 31, 100])(
  'allreduce on %i ranks is grouped alike everywhere',
  (size) => {
    const { results } = simulate(size, (link) =>
      allreduce(link, link.rank, (left, right) => [left, right]),
    );
    expect([results[0]].flat(Infinity)).toEqual(range(size));
    for (const result of results) expect(result).toEqual(results[0]);
  },
);

test('ranks of one host combine before anything crosses the network', () => {
  const layouts = fc.array(fc.constantFrom('a', 'b', 'c'), { minLength: 4, maxLength: 20 });
  fc.assert(
    fc.property(layouts, fc.boolean(), (hosts, ordered) => {
      const clusters = clustersOf(hosts, ordered);
      fc.pre(clusters !== undefined);
      const join = (a, b) => a.concat(b);
      const phases = {
        up: (link, value, leader) => reduce(link, value, join, leader, BINOMIAL),
        across: (link, value) => allreduce(link, value, join),
        down: (link, value, leader) => broadcast(link, value, leader, BINOMIAL),
      };
      const { results } = simulate(
        hosts.length,
        (link) => byHost(link, clusters, 0, [link.rank], phases),
        (from, to) =>
          expect(hosts[from] === hosts[to] || clusters.some(([leader]) => leader === from)).toBe(
            true,
          ),
      );
      for (const result of results)
        expect(result).toEqual(ordered ? range(hosts.length) : clusters.flat());
    }),
  );
});
