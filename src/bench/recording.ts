// What recording costs, in time, on disk and in memory.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ownFile } from '../base/places.js';
import { launch } from '../launch/launch.js';
import { type RankSummary, summarize } from '../replay/summary.js';
import { coldRecordingCosts, type ColdSettings } from './cold/measure.js';
import { type Figure, median, rounded } from './figure.js';
import { runJob } from './jobs.js';

// MESSAGES and LOCKS are the counts for an effort of 1.
const MESSAGES = 20_000;
const LOCKS = 2_000_000;
/** Each message is three events in the log. */
const LONG_RUN_MESSAGES = 34_000_000;

/** Plain and recorded jobs take turns, since a machine's speed drifts. */
async function slowdowns(rounds: number, record: string): Promise<Figure[]> {
  const figuresOf = async (where: string | undefined): Promise<Figure[]> => {
    const figures: Figure[] = [];
    await runJob(
      ['latency', 'jacobi'],
      Math.min(rounds, 2),
      { ranks: 2, transport: 'shm', record: where },
      (update) => {
        if ('figures' in update) figures.push(...update.figures);
      },
    );
    return figures;
  };
  const pairs: Figure[][][] = [];
  for (let round = 0; round < rounds; round++)
    pairs.push([await figuresOf(undefined), await figuresOf(record)]);
  return pairs[0][0].map(({ test, style }, index) => {
    const [plain, recorded] = [0, 1].map((way) =>
      median(pairs.map((pair) => pair[way][index].us!)),
    );
    const ratio = median(pairs.map((pair) => pair[1][index].us! / pair[0][index].us!));
    const note = `${rounded(plain)} µs plain, ${rounded(recorded)} µs recorded`;
    return {
      test,
      style: `warm${style ? `, ${style}` : ''}`,
      value: 100 * (ratio - 1),
      unit: '% slower',
      note,
    };
  });
}

async function traffic(
  kind: string,
  ranks: number,
  count: number,
  record: string,
): Promise<{ total(field: keyof RankSummary): number; sizes: number[][] }> {
  const options = { ranks, args: [kind, String(count)], record, transport: 'shm' };
  const sizes = await launch<number[]>(ownFile('bench/traffic.js'), options);
  const summaries = sizes.map((_, rank) => summarize(record, rank));
  return { sizes, total: (field) => summaries.reduce((sum, each) => sum + Number(each[field]), 0) };
}

async function* costs(effort: number, record: string): AsyncGenerator<Figure> {
  yield* await slowdowns(effort, record);
  for (const [style, ranks] of Object.entries({ pingpong: 2, racing: 4 })) {
    const { total } = await traffic(style, ranks, effort * MESSAGES, record);
    const [bytes, messages] = [total('logBytes'), total('sent')];
    const note = `${bytes} bytes for ${messages} messages among ${ranks} ranks`;
    yield { test: 'log', style, ranks, value: bytes / messages, unit: 'B/message', note };
  }
  if (effort === 1) return;

  const locks = effort * LOCKS;
  const few = (await traffic('lock', 1, locks / 100, record)).total('logBytes');
  const many = (await traffic('lock', 1, locks, record)).total('logBytes');
  const note = `${few} bytes with ${locks / 100} locks, ${many} with ${locks}`;
  yield { test: 'log', style: 'lock', ranks: 1, value: many - few, unit: 'B more', note };

  const { total, sizes } = await traffic('pingpong', 2, LONG_RUN_MESSAGES, record);
  const growth = Math.max(...sizes.map(([early, late]) => late - early)) / 2 ** 20;
  const span = `from a tenth of ${total('events')} events to all`;
  yield { test: 'memory', style: 'pingpong', value: growth, unit: 'MiB more', note: span };
}

export async function recordingCosts(
  effort: number,
  cold: Omit<ColdSettings, 'transport'>,
): Promise<Figure[]> {
  const folder = mkdtempSync(join(tmpdir(), 'inuk-'));
  const figures: Figure[] = [];
  try {
    figures.push(...(await coldRecordingCosts({ ...cold, transport: 'shm' }, folder)));
    for await (const figure of costs(effort, join(folder, 'recording'))) figures.push(figure);
    return figures.map((figure) => ({
      benchmark: 'replay',
      transport: 'shm',
      ranks: 2,
      ...figure,
    }));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
