// Which program each rank of a job runs.
import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { counted, failure, invalid } from '../base/errors.js';

export function programPath(module: unknown, cwd: string): string {
  if (!(module instanceof URL) && typeof module !== 'string') {
    throw invalid('the program', 'a path or a file URL', module);
  }
  const given = String(module).startsWith('file:') ? fileURLToPath(module) : String(module);
  const path = resolve(cwd, given);
  if (!existsSync(path)) {
    const advice = ['node', 'tsx', 'npx'].includes(given)
      ? ` Leave out ${given}, and name the program alone.`
      : '';
    throw failure('ERR_LAUNCH', `there is no file ${given}.${advice}`);
  }
  if (statSync(path).isDirectory()) {
    throw failure('ERR_LAUNCH', `${given} is a directory. Name the program's file.`);
  }
  return path;
}

/** `list` is as in "0", "1-3", "0,4" or "2-", which goes on to the last rank. */
function ranksIn(list: string, size: number): number[] {
  return list.split(',').flatMap((range) => {
    const [, from, dash, to] = /^\s*(\d+)(?:(-)(\d*))?\s*$/.exec(range) ?? [];
    const first = Number(from);
    const last = dash ? Number(to || Math.max(first, size - 1)) : first;
    if (!(first <= last))
      throw invalid('the ranks of a program', 'such as 0, 1-3, 0,4 or 2-', list);
    if (last >= size)
      throw failure(
        'ERR_INVALID_ARGUMENT',
        `a program is given for rank ${last}, but only ${counted(size, 'rank')} would be started. Say how many with -n.`,
      );
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

/** Gives a path for each rank. `rest` is the program of the ranks that `programs` does not name. */
export function programsByRank(
  programs: unknown,
  rest: string | undefined,
  size: number,
  cwd: string,
): string[] {
  if (typeof programs !== 'object' || programs === null || Array.isArray(programs))
    throw invalid('programs', "an object such as { 0: 'master.js' }", programs);
  const named = new Map<number, string>();
  for (const [list, module] of Object.entries(programs)) {
    const path = programPath(module, cwd);
    for (const rank of ranksIn(list, size)) {
      if (named.has(rank))
        throw failure('ERR_INVALID_ARGUMENT', `rank ${rank} is given two programs.`);
      named.set(rank, path);
    }
  }
  return Array.from({ length: size }, (_, rank) => {
    const path = named.get(rank) ?? rest;
    if (path) return path;
    throw failure(
      'ERR_INVALID_ARGUMENT',
      `rank ${rank} has no program. Name one for all the other ranks after the flags.`,
    );
  });
}
