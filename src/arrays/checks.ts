// Checks of arguments, on one rank and among all the members of a group.
import { type ErrorCode, type Group, InuktitutError } from 'inuktitut';

/** @internal */
export function failure(code: ErrorCode, text: string): Error {
  return new InuktitutError(code, text);
}

function shown(value: unknown): string {
  if (ArrayBuffer.isView(value))
    return `a ${value.constructor.name} of ${Reflect.get(value, 'length')}`;
  if (Array.isArray(value)) return `[${value.slice(0, 8).map(shown).join(', ')}]`;
  if (typeof value === 'bigint') return `${value}n`;
  if (value instanceof URL) return 'a URL';
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'function') return value.name || 'a function';
  return typeof value === 'object' && value !== null
    ? `{ ${Object.keys(value).slice(0, 4).join(', ')} }`
    : String(value);
}

/** @internal */
export function invalid(what: string, wanted: string, given: unknown): Error {
  return failure('ERR_INVALID_ARGUMENT', `${what} must be ${wanted}, not ${shown(given)}.`);
}

/** @internal */
export function whole(what: string, given: unknown, least = 0): number {
  if (Number.isSafeInteger(given) && (given as number) >= least) return given as number;
  throw invalid(what, `a whole number from ${least} up`, given);
}

/** @internal */
export function checkIndex(what: string, given: unknown, length: number): number {
  if (!Number.isInteger(given)) throw invalid(what, 'a whole number', given);
  if ((given as number) >= 0 && (given as number) < length) return given as number;
  throw failure('ERR_OUT_OF_BOUNDS', `${what} is ${given}, but the length is ${length}.`);
}

/** @internal Rejects unknown options, since a misspelt one would silently give another result. */
export function checkOptions(what: string, options: unknown, names: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw invalid(`the options of ${what}`, 'an object', options);
  const unknown = Object.keys(options).find((name) => !names.includes(name));
  if (unknown)
    throw failure(
      'ERR_INVALID_ARGUMENT',
      `${what} has no option "${unknown}". It has ${names.join(', ')}.`,
    );
}

/**
 * @internal The values that must be the same on every member, keyed by the name that an error uses
 * for each.
 */
export type Facts = Readonly<Record<string, unknown>>;

type Statement = { readonly id: number } & (
  { readonly facts: Record<string, string> } | { readonly code: string; readonly text: string }
);

let lastId = 0;

/**
 * @internal Collective. Runs `prepare` on every member. If it throws on any, or their facts differ,
 * all members throw, and the group can go on. Gives its value, and a number that is new in the group.
 */
export async function agree<T>(
  group: Group,
  call: string,
  prepare: () => readonly [value: T, facts?: Facts],
): Promise<[value: T, id: number]> {
  let value: T | undefined, thrown: unknown, own: Statement;
  try {
    const [prepared, facts] = prepare();
    const entries = Object.entries({ call, ...facts }).map(([name, fact]) => [
      name,
      JSON.stringify(fact),
    ]);
    [value, own] = [prepared, { id: ++lastId, facts: Object.fromEntries(entries) }];
  } catch (error) {
    const code =
      (thrown = error) instanceof InuktitutError
        ? (error as InuktitutError).code
        : 'ERR_COLLECTIVE_FAILED';
    const message = error instanceof Error ? error.message : String(error);
    own = { id: 0, code, text: message.replace(`${code}: `, '') };
  }
  const all = await group.allgather(own);
  if ('code' in own) throw thrown;
  for (const [rank, theirs] of all.entries())
    if ('code' in theirs)
      throw new InuktitutError(theirs.code, `${call} failed on rank ${rank}: ${theirs.text}`);
  const facts = all.map((theirs) => (theirs as typeof own).facts);
  for (const [name, first] of Object.entries(facts[0])) {
    const rank = facts.findIndex((theirs) => theirs[name] !== first);
    if (rank < 0) continue;
    const text = `the members of ${call} differ in the ${name}: rank 0 has ${first}, and rank ${rank} has ${facts[rank][name]}.`;
    throw failure('ERR_COLLECTIVE_MISMATCH', text);
  }
  const id = Math.max(...all.map((theirs) => theirs.id));
  lastId = Math.max(lastId, id);
  return [value as T, id];
}

/** @internal Collective. Finishes once `work` has on every member, and rejects on all if it has on any. */
export async function allOrNone(group: Group, call: string, work: Promise<unknown>): Promise<void> {
  const [outcome] = await Promise.allSettled([work]);
  await agree(group, call, () => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return [undefined];
  });
}
