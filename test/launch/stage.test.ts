// Jobs on hosts that see neither the project nor the package.
import { randomBytes } from 'node:crypto';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listProject } from '../../src/launch/stage/project.js';
import { clusterProject, HAS_HOSTS, onHosts } from '../support/clusters.js';
import { folder, inuk, program, ROOT, sortedLines } from '../support/project.js';
import { longTest } from '../support/sample.js';

const MiB = 1 << 20;

test("a project's files are its own, less those ignored, and the packages that it uses from elsewhere", async () => {
  const top = folder({
    'app/package.json': '{ "dependencies": { "hoisted": "1" } }',
    'app/.inukignore': '# results\n*.csv\nsrc/**/a?.log\n/out/\n',
    'app/.git/HEAD': '',
    'app/out/old': '',
    'app/src/out/kept': '',
    'app/src/big.csv': '',
    'app/rec/recording.json': '{ "kind": "inuktitut recording" }',
    'app/audio/recording.json': '{}',
    'app/src/deep/a1.log': '',
    'app/rec/rank-0/main.log': '',
    'node_modules/hoisted/package.json': '{}',
    'node_modules/unused/package.json': '{}',
    'lib/package.json': '{ "dependencies": { "needed": "1" }, "devDependencies": { "tool": "1" } }',
    'lib/node_modules/needed/package.json': '{}',
    'lib/node_modules/tool/package.json': '{}',
  });
  mkdirSync(join(top, 'app/node_modules'));
  symlinkSync('../../lib', join(top, 'app/node_modules/lib'));
  symlinkSync('.', join(top, 'app/loop'));
  const entries = await listProject(join(top, 'app'), [], new AbortController().signal);
  expect(
    entries
      .filter(({ type }) => type !== 'folder')
      .map(({ path }) => relative(top, path))
      .toSorted(),
  ).toEqual([
    'app/.inukignore',
    'app/audio/recording.json',
    'app/loop',
    'app/node_modules/lib',
    'app/package.json',
    'app/src/out/kept',
    'lib/node_modules/needed/package.json',
    'lib/package.json',
    'node_modules/hoisted/package.json',
  ]);
});

describe.skipIf(!HAS_HOSTS)('--stage', () => {
  const READER = program('launch/read-staged-files.js');

  longTest(
    'eight hosts get one copy from the launcher, and then only what has changed',
    { timeout: 300_000 },
    async () => {
      const hosts = 'a b c d e f g h';
      const cwd = clusterProject({
        'read.js': READER,
        note: 'first',
        old: '',
        data: randomBytes(20 * MiB),
      });
      const sent = `ip -s -j link show lan | node -p 'JSON.parse(fs.readFileSync(0))[0].stats64.tx.bytes'`;
      const job = `inuk run --hosts ${hosts.replaceAll(' ', ',')} --stage read.js && ${sent}`;
      const { stdout, stderr } = await onHosts(
        cwd,
        `${job} && ssh h 'du -sb /tmp/inuktitut-stage-0 | cut -f1; stat -c %a /tmp/inuktitut-stage-0'
      printf other >note; rm old; ssh d 'find /tmp -name read.js -exec sed -i s/import/IMPORT/ {} +'
      ${job}`,
        { HOSTS: hosts, HIDDEN: ROOT },
      );
      const [first, afterFirst, copy, mode, second, afterSecond] = stdout.split('\n');
      expect([first, mode, second, stderr]).toEqual([
        `8 first,${20 * MiB},true`,
        '700',
        `8 other,${20 * MiB},false`,
        '',
      ]);
      expect(afterFirst / copy).toBeLessThan(1.2);
      expect((afterSecond - afterFirst) / copy).toBeLessThan(0.05);
    },
  );

  longTest('a recording of TypeScript and a trace come back, with a rank here too', async () => {
    const cwd = clusterProject({
      'read.ts': `${READER}\nconst typed: number = 1;`,
      note: 'text',
      data: 'data',
    });
    const { stdout, stderr } = await onHosts(
      cwd,
      `inuk run --hosts a:2,localhost,b --interface lan --stage --record rec --trace trace.json read.ts &&
      grep -o 'rank [0-3]' trace.json | sort -u; ssh a 'ls /tmp/inuktitut-stage-0' | grep recording`,
      { HIDDEN: ROOT },
    );
    expect([sortedLines(stdout), stderr]).toEqual([
      ['4 text,4,false', 'rank 0', 'rank 1', 'rank 2', 'rank 3'],
      '',
    ]);
    expect(await inuk(cwd, 'replay rec')).toEqual({
      code: 0,
      stdout: '4 text,4,false\n',
      stderr: '',
    });
  });

  longTest('what goes wrong is said once, with its cause', async () => {
    const { stdout } = await onHosts(
      clusterProject(),
      `try() { inuk run --stage --hosts "$@" 2>&1; echo "[$?]"; }
      try a,closed app.js well
      ssh b mkdir -m 777 /tmp/inuktitut-stage-0; try a,b app.js well
      try a '${ROOT}/examples/demo.ts'`,
      { HIDDEN: ROOT },
    );
    expect(stdout.split(/(?<=\]\n)/)).toEqual(
      [
        /^inuk: ERR_LAUNCH: cannot stage the project on closed: .*\n.*Connection refused\s+\[2\]/,
        /^inuk: ERR_LAUNCH: cannot stage the project on b: .* is not a private folder.*\n\[2\]/,
        /demo\.ts is no part of it.*\n\[2\]/,
      ].map((text) => expect.stringMatching(text)),
    );
  });
});
