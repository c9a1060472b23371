// The cold benchmarks. Each sample is a new job, and our programs alternate with their twins: the
// same programs written for MPI.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { failure, messageOf } from '../../base/errors.js';
import { ownFile } from '../../base/places.js';
import { type Figure, median, type Point, rounded, summaryOf } from '../figure.js';
import { type ColdName, FIRST_ROUNDS, KERNEL_NAMES } from '../names.js';
import { type CommandLine, findTwins, type Twin, twinFile } from './twins.js';

const OURS = 'inuktitut';
// The time limit of a job. MPI's ranks spin, and so hardly progress while other work has their
// CPUs.
const MAX_JOB_MS = 120_000;

export interface ColdSettings {
  readonly transport: string;
  /** How many jobs each figure is the median of. */
  readonly rounds: number;
  onTrial(name: string): void;
}

interface Setup extends ColdSettings {
  readonly twins: readonly Twin[];
}

interface Contender {
  readonly test: string;
  readonly style: string;
  readonly command: CommandLine;
}

interface Sample {
  readonly output: string;
  /** From the start of the command to its end. */
  readonly ms: number;
}

function inukRun({ transport }: Setup, ...args: string[]): CommandLine {
  const inuk = fileURLToPath(ownFile('cli/main.js'));
  return [process.execPath, inuk, 'run', '-n', '2', '--transport', transport, ...args];
}

function ourProgram(setup: Setup, name: string): CommandLine {
  return inukRun(setup, fileURLToPath(ownFile('bench/cold/program.js')), name);
}

async function sampleOf({ test, style, command: [program, ...args] }: Contender): Promise<Sample> {
  const start = performance.now();
  try {
    const { stdout } = await promisify(execFile)(program, args, { timeout: MAX_JOB_MS });
    return { output: stdout, ms: performance.now() - start };
  } catch (error) {
    if (performance.now() - start >= MAX_JOB_MS) {
      const text = `${test} for ${style} has not ended in ${MAX_JOB_MS / 1000} s. Is the machine busy?`;
      throw failure('ERR_TIMEOUT', text);
    }
    throw failure('ERR_RANK_FAILED', `${test} for ${style} has failed: ${messageOf(error)}`, error);
  }
}

/** Runs each contender once in each round, and gives the samples of each. */
async function inTurns(contenders: readonly Contender[], setup: Setup): Promise<Sample[][]> {
  const samples = contenders.map((): Sample[] => []);
  for (let round = 1; round <= setup.rounds; round++) {
    for (const [index, contender] of contenders.entries()) {
      setup.onTrial(`${contender.test} ${contender.style}, round ${round}`);
      samples[index].push(await sampleOf(contender));
    }
  }
  return samples;
}

/** Adds to each of our figures its ratio to the twins' figures of the same test. */
function compared(figures: Figure[], isOurs: (figure: Figure) => boolean): Figure[] {
  return figures.map((figure) => {
    const ratios = figures
      .filter((other) => isOurs(figure) && !isOurs(other) && other.test === figure.test)
      .map((other) => `${rounded(figure.value! / other.value!)}× ${other.style}`);
    return ratios.length > 0 ? { ...figure, note: ratios.join(', ') } : figure;
  });
}

async function kernels(setup: Setup): Promise<Figure[]> {
  const contenders = KERNEL_NAMES.flatMap((test): Contender[] => [
    { test, style: OURS, command: ourProgram(setup, test) },
    ...setup.twins
      .filter(({ name }) => name === 'C' || test !== 'wavefront')
      // MPI always receives into a given buffer, so both exchanges have the same twin.
      .map(({ name, program }): Contender => {
        return { test, style: name, command: [...program, test.replace('-into', '')] };
      }),
  ]);
  return timed(contenders, setup);
}

async function arrays(setup: Setup): Promise<Figure[]> {
  const file = fileURLToPath(ownFile('bench/cold/array-program.js'));
  const byHand = inukRun(setup, file, 'jacobi-by-hand');
  const contenders = ['jacobi', 'transpose', 'transposes'].flatMap((test): Contender[] => [
    { test, style: OURS, command: inukRun(setup, file, test) },
    ...(test === 'jacobi'
      ? [
          { test, style: 'messages', command: byHand },
          { test, style: 'sequential', command: inukRun(setup, '-n', '1', file, 'jacobi-by-hand') },
        ]
      : []),
    ...setup.twins
      .filter(({ name }) => name === (test === 'jacobi' ? 'mpi4py' : 'C'))
      .map(({ name, program }): Contender => ({ test, style: name, command: [...program, test] })),
  ]);
  return timed(contenders, setup);
}

/**
 * Measures programs that print their time and an answer. The answer must be the same for all runs
 * of a test.
 */
async function timed(contenders: readonly Contender[], setup: Setup): Promise<Figure[]> {
  const samples = await inTurns(contenders, setup);
  const answers = new Map<string, number>();
  const figures = contenders.map(({ test, style }, index): Figure => {
    const results = samples[index].map(
      ({ output }) => JSON.parse(output) as { answer: number; ms: number },
    );
    for (const { answer } of results) {
      if (!answers.has(test)) answers.set(test, answer);
      if (answer === answers.get(test)) continue;
      const text = `${test} has given ${answers.get(test)}, and then ${answer} for ${style}.`;
      throw failure('ERR_RANK_FAILED', text);
    }
    const series = results.map(({ ms }) => ms);
    const { median: value, spread } = summaryOf(series);
    return { test, style, value, unit: 'ms', spread, series };
  });
  return compared(figures, ({ style }) => style === OURS);
}

async function first(setup: Setup): Promise<Figure[]> {
  const spans = ['spans', ...FIRST_ROUNDS.map(String)];
  const contenders: Contender[] = [
    ...['wait', 'await'].map((style) => ({
      test: 'pingpong',
      style,
      command: ourProgram(setup, style),
    })),
    ...setup.twins.map(({ name, program }): Contender => ({
      test: 'pingpong',
      style: name,
      command: [...program, ...spans],
    })),
    { test: 'allreduce', style: 'await', command: ourProgram(setup, 'allreduce') },
  ];
  const samples = await inTurns(contenders, setup);
  return contenders.map(({ test, style }, index): Figure => {
    const jobs = samples[index].map(({ output }) => (JSON.parse(output) as { us: number[] }).us);
    const points = FIRST_ROUNDS.map((end, span): Point => [
      end,
      median(jobs.map((us) => us[span])),
    ]);
    const series = jobs.map(earlyMean);
    const { median: us, spread } = summaryOf(series);
    const note = `by span: ${points.map(([, each]) => rounded(each)).join(', ')}`;
    return { test, style, bytes: 8, us, spread, series, points, note };
  });
}

/** The mean of rounds 100 to 10,000, from the mean of each span. */
function earlyMean(us: readonly number[]): number {
  const [from, middle, to] = FIRST_ROUNDS;
  return (us[1] * (middle - from) + us[2] * (to - middle)) / (to - from);
}

async function start(setup: Setup): Promise<Figure[]> {
  const test = 'start to exit';
  const contenders: Contender[] = [
    ...['.js', '.ts'].map((style) => ({
      test,
      style,
      command: inukRun(setup, twinFile(`empty${style}`)),
    })),
    ...setup.twins.map(({ name, empty }) => ({ test, style: name, command: empty })),
  ];
  const samples = await inTurns(contenders, setup);
  const figures = contenders.map(({ style }, index): Figure => {
    const series = samples[index].map(({ ms }) => ms);
    const { median: value, spread } = summaryOf(series);
    return { test, style, value, unit: 'ms', spread, series };
  });
  return compared(figures, ({ style }) => style.startsWith('.'));
}

/** One file is small enough for a recording to keep its bytes, and the other is hashed. */
function filesToStream(folder: string): [style: string, path: string][] {
  const lines = Array.from(
    { length: 32_768 },
    (_, i) => `${`item-${i}`.padEnd(27, '.')},${100 + (i % 900)}\n`,
  );
  return [8, 32].map((mebibytes) => {
    const path = join(folder, `${mebibytes}.csv`);
    writeFileSync(path, lines.join('').repeat(mebibytes));
    return [`cold, ${mebibytes} MiB`, path];
  });
}

/** Runs each program alternately plain and recorded. `folder` is for temporary files. */
export async function coldRecordingCosts(
  settings: ColdSettings,
  folder: string,
): Promise<Figure[]> {
  const setup = { ...settings, twins: [] };
  const programs = [
    ...[...KERNEL_NAMES, 'serve-http'].map((test) => ({ test, style: 'cold', args: [test] })),
    ...filesToStream(folder).map(([style, path]) => ({
      test: 'stream-file',
      style,
      args: ['stream-file', path],
    })),
  ];
  const file = fileURLToPath(ownFile('bench/cold/program.js'));
  const contenders = programs.flatMap(({ test, style, args }) =>
    [[], ['--record', join(folder, 'cold')]].map((flags) => ({
      test,
      style,
      command: inukRun(setup, ...flags, file, ...args),
    })),
  );
  const samples = await inTurns(contenders, setup);
  return programs.map(({ test, style }, index): Figure => {
    const [plain, recorded] = [0, 1].map((way) =>
      samples[2 * index + way].map(({ output }) => (JSON.parse(output) as { ms: number }).ms),
    );
    const series = plain.map((ms, round) => 100 * (recorded[round] / ms - 1));
    const note = `${rounded(median(plain))} ms plain, ${rounded(median(recorded))} ms recorded`;
    return { test, style, value: median(series), unit: '% slower', series, note };
  });
}

export async function coldFigures(benchmark: ColdName, settings: ColdSettings): Promise<Figure[]> {
  const folder = mkdtempSync(join(tmpdir(), 'inuk-bench-'));
  const { transport } = settings;
  try {
    const setup = { ...settings, twins: findTwins(transport, folder) };
    const figures = await { kernels, first, start, arrays }[benchmark](setup);
    return figures.map((figure) => ({ benchmark, transport, ranks: 2, ...figure }));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
