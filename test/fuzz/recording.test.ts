import { closeSync, cpSync, openSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DataReader } from '../../src/replay/data.js';
import { extentOf, readBlock, writeBlock } from '../../src/replay/log/files.js';
import { LogWriter } from '../../src/replay/log/writer.js';
import { openRecording } from '../../src/replay/opening.js';
import { summarize } from '../../src/replay/summary.js';
import { folder, ROOT } from '../support/project.js';
import { AT_LENGTH, changes, damage, fuzz, orRefused } from './support.js';

function recording() {
  const directory = folder();
  cpSync(join(ROOT, 'test/replay/formats/1/rec'), directory, { recursive: true });
  return directory;
}

/** Reads rank 0 to its end, with one file changed by `edit`. Tells whether that was refused. */
function isRefused(directory, name, edit) {
  const path = join(directory, name);
  const sound = readFileSync(path);
  edit(path, sound);
  try {
    return !orRefused(['ERR_RECORDING'], () => {
      openRecording(directory, true);
      new DataReader(directory, 0).message(() => false);
      return summarize(directory, 0);
    });
  } finally {
    writeFileSync(path, sound);
  }
}

const logsIn = (directory) =>
  fc.constantFrom(...readdirSync(join(directory, 'rank-0')).map((name) => `rank-0/${name}`));

test('any change to the bytes of a log is noticed', AT_LENGTH, () => {
  const directory = recording();
  fuzz(300, logsIn(directory), changes, (name, list) => {
    const bytes = damage(readFileSync(join(directory, name)), list);
    fc.pre(!readFileSync(join(directory, name)).equals(bytes));
    return isRefused(directory, name, (path) => writeFileSync(path, bytes));
  });
});

test('nonsense under a right checksum is read to its end or refused', AT_LENGTH, () => {
  const directory = recording();
  fuzz(500, logsIn(directory), changes, fc.boolean(), (name, list, isLast) => {
    isRefused(directory, name, (path) => {
      const [file, { end }] = [openSync(path, 'r+'), extentOf(path)];
      const at = isLast ? end : 0;
      writeBlock(file, at, damage(readBlock(path, file, at)[0], list), at === end);
      closeSync(file);
    });
  });
});

test('so is nonsense in the tail of a killed thread, which has no checksum', AT_LENGTH, () => {
  const directory = recording();
  const writer = new LogWriter(join(directory, 'rank-0/main.log'));
  for (let time = 0; time < 100; time++) writer.put(4 + (time % 3), time % 7, time);
  fuzz(500, changes, (list) => {
    isRefused(directory, 'rank-0/main.log.tail', (path, sound) =>
      writeFileSync(path, damage(sound.subarray(0, 128), list), { flag: 'r+' }),
    );
  });
  writer.close();
});

test('a field of the wrong type is refused', () => {
  const directory = recording();
  const cause = { kind: 'failed', text: 'why', exitCode: 1, rank: 0 };
  const ending = JSON.parse(readFileSync(join(directory, 'ending.json')));
  writeFileSync(join(directory, 'ending.json'), JSON.stringify({ ...ending, cause }));
  const spoilt = (value) => {
    const others = [null, 'text', -1.5, [[1]], { a: {} }].filter(
      (each) => each !== 'text' || typeof value !== 'string',
    );
    if (typeof value !== 'object') return others;
    const within = Object.entries(value).flatMap(([key, inner]) =>
      spoilt(inner).map((each) => Object.assign(structuredClone(value), { [key]: each })),
    );
    return [...others, ...within];
  };
  for (const name of ['recording.json', 'ending.json']) {
    const taken = spoilt(JSON.parse(readFileSync(join(directory, name)))).filter(
      (value) => !isRefused(directory, name, (path) => writeFileSync(path, JSON.stringify(value))),
    );
    expect(taken).toEqual([]);
  }
});
