// Programs that use all of Node's I/O. Each does the same when it is recorded as in a plain run, and
// its replay needs nothing from outside.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, inuk } from '../support/project.js';
import { IS_THOROUGH } from '../support/sample.js';
import { has } from '../support/system.js';

const steady = ({ stdout }) => stdout.split('\n').filter((line) => !/^~|"msg":"~/.test(line));

/** Gives the folders of the plain and of the recorded run. `between` changes the second. */
async function expectFaithful(name, { files, prepare, between } = {}) {
  const [plainCwd, cwd] = [folder(files), folder(files)];
  const words = ['-n', 2, '--node-arg=--expose-gc', join(import.meta.dirname, 'programs/io', name)];
  for (const place of [plainCwd, cwd]) prepare?.(place);
  const plain = await inuk(plainCwd, ['run', ...words]);
  expect([plain.code, plain.stderr]).toEqual([0, '']);
  const env = { ...process.env, SETTING: 'recorded', TZ: 'Asia/Tokyo' };
  const recorded = await inuk(cwd, ['run', '--record', 'rec', ...words], { env });
  expect([recorded.code, recorded.stderr, steady(recorded)]).toEqual([0, '', steady(plain)]);
  between?.(cwd);
  for (const flags of IS_THOROUGH ? ['', ' --delays 1'] : [' --delays 1'])
    expect(await inuk(cwd, `replay rec${flags}`)).toEqual(recorded);
  return [plainCwd, cwd];
}

function contentsOf(path) {
  return readdirSync(path, { recursive: true })
    .toSorted()
    .map((name) => [name, join(path, name)])
    .map(([name, file]) => [
      name,
      statSync(file).mode,
      statSync(file).isFile() && readFileSync(file, 'hex'),
    ]);
}

test('files: a replay needs no input, and writes the missing output again', async () => {
  const [plain, replayed] = await expectFaithful('files.js', {
    files: { 'input.txt': 'input' },
    between: (cwd) => rmSync(join(cwd, 'out'), { recursive: true }),
  });
  expect(contentsOf(join(replayed, 'out'))).toEqual(contentsOf(join(plain, 'out')));
  expect(readdirSync(replayed).toSorted()).toEqual(['out', 'rec']);
});

test('TCP, Unix sockets, HTTP, fetch, UDP and DNS', async () => {
  const [, cwd] = await expectFaithful('network.js');
  expect((await inuk(cwd, 'info rec')).stdout).toMatch(/hosts: 127\.0\.0\.1.*name\.invalid/);
});

test.skipIf(!has('openssl'))('TLS and HTTPS, as client and as server', async () => {
  const words =
    'req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  const [, cwd] = await expectFaithful('secure.js', {
    prepare: (place) => execFileSync('openssl', words.split(' '), { cwd: place, stdio: 'ignore' }),
    between: (place) => ['key', 'cert'].forEach((name) => rmSync(join(place, name))),
  });
  expect(readdirSync(cwd)).toEqual(['rec']);
});

test.each(['children.js', 'workers.js'])('%s: a replay starts none', async (name) => {
  const [, cwd] = await expectFaithful(name, {
    between: (place) => rmSync(join(place, 'started')),
  });
  expect(existsSync(join(cwd, 'started'))).toBe(false);
});

test('keys, the environment, the machine and the garbage collector', async () => {
  const [, cwd] = await expectFaithful('chance.js');
  expect((await inuk(cwd, 'replay rec')).stdout).toContain("[ 'recorded', true, 'recorded', 9 ]");
});

test('pino, fastify, csv-parse, undici and piscina', async () => {
  const [, cwd] = await expectFaithful('packages.js', {
    files: { 'input.csv': 'n\n1\n2\n3\n' },
    between: (place) => rmSync(join(place, 'input.csv')),
  });
  expect((await inuk(cwd, 'replay rec')).stdout).toContain('{ twice: 6 }');
});
