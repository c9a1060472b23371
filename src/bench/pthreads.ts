import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ownFile } from '../base/places.js';
import type { Figure } from './figure.js';

const SOURCE = fileURLToPath(ownFile('../bench/pthreads.c'));

/** Compiles and runs the C program. Gives nothing where there is no compiler. */
export function pthreadsFigures(): Figure[] | undefined {
  const folder = mkdtempSync(join(tmpdir(), 'inuk-bench-'));
  const program = join(folder, 'pthreads');
  try {
    if (spawnSync('cc', ['-O2', '-pthread', '-o', program, SOURCE]).status !== 0) return undefined;
    const lines = execFileSync(program, { encoding: 'utf8' }).trim().split('\n');
    return lines.map((line) => ({ ...(JSON.parse(line) as Figure), style: 'pthreads' }));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
