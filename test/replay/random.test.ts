// Generated programs, of which each job runs several.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { WHOLE } from '../support/sample.js';
import { folder, inuk, sortedLines } from '../support/project.js';

const RACY = join(import.meta.dirname, 'programs/racy.js');
const PROGRAMS = WHOLE ? 200 : 25;
const PER_JOB = 25;
const FIRST_SEED = Number(process.env.FIRST_SEED ?? 0);

for (let job = 0; job < PROGRAMS / PER_JOB; job++) {
  const first = FIRST_SEED + job * PER_JOB;
  const [ranks, transport] = [2 + (job % 3), ['tcp', 'shm', 'shm', 'ws'][job % 4]];

  test(`programs ${first} to ${first + PER_JOB - 1}, on ${ranks} ranks over ${transport}, replay alike three times`, async () => {
    const cwd = folder();
    const lines = async (...words) => {
      const { code, stdout, stderr } = await inuk(cwd, words);
      expect(code, stderr).toBe(0);
      expect(stderr).not.toContain('inuk:');
      return sortedLines(stdout);
    };
    const flags = ['-n', ranks, '--threads', 2, '--transport', transport];
    const program = [RACY, first, PER_JOB];
    const recorded = await lines('run', ...flags, '--record', 'rec', ...program);
    expect(recorded).toHaveLength(PER_JOB * ranks);
    expect(await lines('replay', 'rec')).toEqual(recorded);
    for (const seed of [1, 2])
      expect(await lines('replay', 'rec', '--delays', seed)).toEqual(recorded);

    const [one, other] = [
      await lines('run', ...flags, ...program),
      await lines('run', ...flags, ...program),
    ];
    const differing = new Set(
      one.filter((line, i) => line !== other[i]).map((line) => line.split(' ')[0]),
    );
    console.log(`two plain runs differ in ${differing.size} of ${PER_JOB} programs`);
    expect(differing.size).toBeGreaterThan(PER_JOB / 4);
  });
}
