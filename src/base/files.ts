import { readFileSync } from 'node:fs';

/** Returns a file's trimmed text, or '' if it cannot be read. Systems may lack files of /proc. */
export function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}
