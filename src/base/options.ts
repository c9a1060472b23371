// Checks the names of options. Programs run without type checks, so a misspelt option would
// otherwise be silently ignored. An unknown name is only a warning, since the types allow extra
// properties.
import { describe, failure } from './errors.js';
import { IN_NODE } from './platform.js';

const warnings = new Set<string>();

export function warnOnce(text: string): void {
  if (warnings.has(text)) return;
  warnings.add(text);
  if (IN_NODE) process.emitWarning(text, 'InuktitutWarning');
  else console.warn(text);
}

/**
 * The names of the options that one operation takes. The compiler checks that they are `T`'s keys.
 */
export class OptionNames<T extends object> {
  private readonly names: readonly string[];

  constructor(
    private readonly operation: string,
    table: Record<keyof T, 0>,
  ) {
    this.names = Object.keys(table);
  }

  /** Checks the names in `options`. It is kept tiny, to save V8's inlining budget on hot paths. */
  check(options: unknown): void {
    if (options !== undefined) this.inspect(options);
  }

  /**
   * Like `check`, for an operation that may be passed to an array's `map`. It ignores an argument
   * that is no options object, such as the index, and otherwise returns the options.
   */
  optional(extra: unknown): Partial<T> | undefined {
    if (typeof extra !== 'object' || extra === null) return undefined;
    if (ArrayBuffer.isView(extra) || Array.isArray(extra) || extra instanceof AbortSignal)
      return void warnOnce(
        `${this.operation} ignores ${describe(extra)}. It takes ${this.list()}.`,
      );
    this.inspect(extra);
    return extra;
  }

  /** Returns a copy of `options` with only the known names. */
  pick(options: T): T {
    return Object.fromEntries(this.names.map((name) => [name, options[name as keyof T]])) as T;
  }

  private inspect(options: unknown): void {
    // Arrays are rejected first, since `for...in` would make a string of every index.
    if (typeof options !== 'object' || ArrayBuffer.isView(options) || Array.isArray(options))
      throw this.refusal(options);
    for (const name in options) if (!this.has(name)) return this.reportUnknown(options!);
  }

  private has(name: string): boolean {
    const { names } = this;
    for (let i = 0; i < names.length; i++) if (names[i] === name) return true;
    return false;
  }

  private reportUnknown(options: object): void {
    if (options instanceof AbortSignal) throw this.refusal(options);
    const isPlain = [Object.prototype, null].includes(Object.getPrototypeOf(options));
    // A class instance may have other properties: a handler's context can be passed for its
    // `signal`.
    if (!isPlain && this.names.some((name) => name in options)) return;
    for (const name of Object.keys(options))
      if (!this.has(name))
        warnOnce(`${this.operation} ignores "${name}". It takes ${this.list()}.`);
  }

  private refusal(found: unknown): Error {
    const text = `${this.operation} takes ${this.list()}, not ${describe(found)}.`;
    return failure('ERR_INVALID_ARGUMENT', text);
  }

  private list(): string {
    return `the options { ${this.names.join(', ')} }`;
  }
}

/**
 * Warns if an operation with no options is given an object. An index from an array's `map` is fine.
 */
export function noOptions(operation: string, extra: unknown): void {
  if (typeof extra === 'object' && extra !== null)
    warnOnce(`${operation} takes no options, and ignores ${describe(extra)}.`);
}
