// Files that NumPy writes and reads.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appFrom, inuk } from '../support/project.js';

const QUIET = { code: 0, stdout: '', stderr: '' };
const withNumpy = test.skipIf(!existsSync('/usr/lib/python3/dist-packages/numpy'));
const python = (cwd, text) =>
  execFileSync(
    '/usr/bin/python3',
    ['-c', `import numpy as np, itertools\n${text.replaceAll(/^ {4}/gm, '')}`],
    { cwd, encoding: 'utf8' },
  );

withNumpy(
  'a checkpoint of 3 ranks loads on 5 and in NumPy, and a replay writes it again',
  async () => {
    const cwd = appFrom('arrays/npy-checkpoint.js');
    expect(await inuk(cwd, 'run -n 3 --record rec app.js save')).toEqual(QUIET);
    expect(await inuk(cwd, 'run -n 5 app.js load')).toEqual(QUIET);
    python(
      cwd,
      "np.save('theirs.npy', np.fromfunction(lambda i, j, k: 100 * i + j + k / 4, (7, 11, 3)))",
    );
    expect(python(cwd, "print(np.array_equal(np.load('a.npy'), np.load('theirs.npy')))")).toBe(
      'True\n',
    );
    const bytes = readFileSync(join(cwd, 'a.npy'));
    rmSync(join(cwd, 'a.npy'));
    expect(await inuk(cwd, 'replay rec')).toEqual(QUIET);
    expect(readFileSync(join(cwd, 'a.npy'))).toEqual(bytes);
  },
);

withNumpy(
  'every type, version, order and byte order loads, and is saved as NumPy has it',
  async () => {
    const cwd = appFrom('arrays/npy-copy.js');
    const each = `types = 'f8 f4 i1 i2 i4 i8 u1 u2 u4 u8 b1'.split()
    for n, (kind, end, order) in enumerate(itertools.product(types, '<>', 'CF')):
      shape = [(23,), (5, 7), (3, 4, 5), (2, 3, 1, 4), (0, 3)][n % 5]
      a = np.array((np.arange(np.prod(shape)) * 1_000_003 - 9).reshape(shape).astype(end + kind), order=order)`;
    python(
      cwd,
      `${each}
      with open(f'in-{n}{order}.npy', 'wb') as file: np.lib.format.write_array(file, a, (1 + n % 3, 0))`,
    );
    expect(await inuk(cwd, 'run -n 3 app.js')).toEqual(QUIET);
    const verdicts = python(
      cwd,
      `${each}
      b = np.load(f'out-{n}{order}.npy')
      print(np.array_equal(a, b) and b.dtype == np.dtype(kind.replace('b', 'u')))`,
    );
    expect(verdicts).toBe('True\n'.repeat(44));
  },
);

withNumpy('a file that cannot be loaded is named with its cause, on every rank', async () => {
  const causes = {
    'cut.npy': 'is truncated: its shape [10, 10] needs 928 bytes, and it has 500',
    'head.npy': 'is truncated: it ends within its header',
    'empty.npy': 'is truncated',
    'complex.npy': "holds complex numbers ('<c16')",
    'half.npy': "('<f2')",
    'text.npy': 'holds strings',
    'objects.npy': 'holds Python objects',
    'records.npy': 'holds records',
    'scalar.npy': 'has 0 dimensions',
    'five.npy': 'has 5 dimensions',
    'zip.npz': 'numpy.savez',
    'future.npy': 'has version 4.0',
    'damaged.npy': 'has a damaged header',
    'app.js': 'is no .npy file',
    'missing.npy': 'ENOENT',
    node_modules: 'EISDIR',
    'good.npy': 'has the type Float64Array, and not Int32Array',
  };
  const cwd = appFrom('arrays/npy-refused.js');
  python(
    cwd,
    `arrays = dict(good=np.ones((10, 10)), complex=np.ones(2, complex), half=np.ones(2, 'f2'), text=np.array(['a']), objects=np.array([{}]), records=np.ones(2, [('x', 'f8')]), scalar=np.array(1.0), five=np.ones((1,) * 5))
    for name, a in arrays.items(): np.save(name, a)
    np.savez('zip', np.ones(2))
    good = open('good.npy', 'rb').read()
    for name, data in dict(cut=good[:500], head=good[:40], empty=b'', future=good[:6] + b'\\4' + good[7:], damaged=good.replace(b'(10, 10)', b'(10, -1)')).items(): open(name + '.npy', 'wb').write(data)`,
  );
  expect(await inuk(cwd, ['run', '-n', '2', 'app.js', JSON.stringify(causes)])).toEqual(QUIET);
});

test('a save that is killed or fails leaves the earlier file whole', async () => {
  const cwd = appFrom('arrays/npy-failed-save.js');
  expect(await inuk(cwd, 'run -n 2 app.js 1')).toEqual(QUIET);
  const earlier = readFileSync(join(cwd, 'a.npy'));
  expect((await inuk(cwd, 'run -n 2 app.js 2 full')).stdout).toBe(
    'ERR_ARRAY_FILE true\n'.repeat(2),
  );
  expect(readdirSync(cwd).filter((name) => name.includes('npy'))).toEqual(['a.npy']);
  expect((await inuk(cwd, 'run -n 2 app.js 3 kill')).code).toBe(137);
  expect(readFileSync(join(cwd, 'a.npy'))).toEqual(earlier);
});

test('a replay needs no input file, and leaves a saved one as it finds it', async () => {
  const cwd = appFrom('arrays/npy-sum.js');
  const printed = { ...QUIET, stdout: '18\n'.repeat(3) };
  await inuk(cwd, 'run app.js first');
  expect(await inuk(cwd, 'run -n 3 --record rec app.js')).toEqual(printed);
  rmSync(join(cwd, 'in.npy'));
  writeFileSync(join(cwd, 'out.npy'), 'newer');
  expect(await inuk(cwd, 'replay rec')).toEqual(printed);
  expect(readdirSync(cwd).filter((name) => name.includes('npy'))).toEqual(['out.npy']);
  expect(readFileSync(join(cwd, 'out.npy'), 'utf8')).toBe('newer');
});

test('a save keeps a link and a private mode, and takes the longest name', async () => {
  const cwd = appFrom('arrays/npy-link.js');
  expect(await inuk(cwd, 'run -n 2 app.js')).toEqual(QUIET);
});
