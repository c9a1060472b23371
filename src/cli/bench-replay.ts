// What recording costs, in time, on disk and in memory.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ownFile } from '../base/places.js';
import { launch } from '../launch/launch.js';
import { type RankSummary, summarize } from '../replay/summary.js';
import type { Figure } from './bench/measure.js';

/** Plain and recorded jobs take turns, since a machine's speed drifts. */
const ROUNDS = 5;
const MESSAGES = 200_000;
const LOCKS = 10_000_000;
/** Each is three events. */
const LONG_RUN_MESSAGES = 34_000_000;

export interface Cost {
  readonly test: string;
  readonly value: number;
  readonly unit: string;
  readonly note: string;
}

function start<T>(name: string, ranks: number, args: string[], record?: string): Promise<T[]> {
  const program = ownFile(`cli/bench/${name}.js`);
  return launch<T>(program, { ranks, args, record, transport: 'shm' });
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

async function slowdown(name: string, args: string[], record: string): Promise<Cost[]> {
  const rounds: Figure[][][] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const [plain] = await start<Figure[]>(name, 2, args);
    const [recorded] = await start<Figure[]>(name, 2, args, record);
    rounds.push([plain, recorded]);
  }
  return rounds[0][0].map(({ test, style }, index) => {
    const [plain, recorded] = [0, 1].map((way) =>
      median(rounds.map((pair) => pair[way][index].us)),
    );
    const ratio = median(rounds.map((pair) => pair[1][index].us / pair[0][index].us));
    const note = `${plain.toPrecision(3)} µs plain, ${recorded.toPrecision(3)} µs recorded`;
    return { test: `${test}, ${style}`, value: 100 * (ratio - 1), unit: '% slower', note };
  });
}

async function traffic(
  kind: string,
  ranks: number,
  count: number,
  record: string,
): Promise<{ total(field: keyof RankSummary): number; sizes: number[][] }> {
  const sizes = await start<number[]>('traffic', ranks, [kind, String(count)], record);
  const summaries = sizes.map((_, rank) => summarize(record, rank));
  return { sizes, total: (field) => summaries.reduce((sum, each) => sum + Number(each[field]), 0) };
}

export async function* replayCosts(): AsyncGenerator<Cost> {
  const folder = mkdtempSync(join(tmpdir(), 'inuk-'));
  const record = join(folder, 'recording');
  try {
    yield* await slowdown('pingpong', ['8'], record);
    yield* await slowdown('jacobi', [], record);
    for (const [kind, ranks] of [
      ['pingpong', 2],
      ['racing', 4],
    ] as const) {
      const { total } = await traffic(kind, ranks, MESSAGES, record);
      const [bytes, messages] = [total('logBytes'), total('sent')];
      const note = `${bytes} bytes for ${messages} messages among ${ranks} ranks`;
      yield { test: kind, value: bytes / messages, unit: 'B/message', note };
    }

    const few = (await traffic('lock', 1, LOCKS / 100, record)).total('logBytes');
    const many = (await traffic('lock', 1, LOCKS, record)).total('logBytes');
    const note = `${few} bytes with ${LOCKS / 100} locks, ${many} with ${LOCKS}`;
    yield { test: 'lock, one thread', value: (many - few) / LOCKS, unit: 'B/lock', note };

    const { total, sizes } = await traffic('pingpong', 2, LONG_RUN_MESSAGES, record);
    const growth = Math.max(...sizes.map(([early, late]) => late - early)) / 2 ** 20;
    const span = `from a tenth of ${total('events')} events to all`;
    yield { test: 'memory of a rank', value: growth, unit: 'MiB more', note: span };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
