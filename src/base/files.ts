import { readFileSync } from 'node:fs';

/** For files that a system may lack, such as those of /proc. The text is trimmed. */
export function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}
