import { mkdtempSync, openSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Gives the descriptor of a file of zeros, for a launcher and its ranks to map. */
export function namelessFile(bytes: number): number {
  const folder = mkdtempSync(join(tmpdir(), 'inuk-'));
  const file = openSync(join(folder, 'board'), 'w+');
  rmSync(folder, { recursive: true });
  writeSync(file, new Uint8Array(bytes));
  return file;
}
