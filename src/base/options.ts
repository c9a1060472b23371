// Programs run without type checks, so a misspelt option would otherwise pass for none. Yet the types
// let an object have more than is asked for, so a name too many can only be worth a warning.
import { describe, failure } from './errors.js';
import { IN_NODE } from './platform.js';

const warnings = new Set<string>();

export function warnOnce(text: string): void {
  if (warnings.has(text)) return;
  warnings.add(text);
  if (IN_NODE) process.emitWarning(text, 'InuktitutWarning');
  else console.warn(text);
}

/** The options that one operation takes. The compiler sees to it that they are all of `T`'s. */
export class OptionNames<T extends object> {
  private readonly names: readonly string[];

  constructor(
    private readonly operation: string,
    table: Record<keyof T, 0>,
  ) {
    this.names = Object.keys(table);
  }

  /** Small enough to leave room for what else V8 inlines into a hot path. */
  check(options: unknown): void {
    if (options !== undefined) this.inspect(options);
  }

  /** For an operation that may be given to `map`, and so lets pass whatever is no plain object. */
  optional(extra: unknown): Partial<T> | undefined {
    if (typeof extra !== 'object' || extra === null) return undefined;
    if (ArrayBuffer.isView(extra) || Array.isArray(extra) || extra instanceof AbortSignal)
      return void warnOnce(
        `${this.operation} ignores ${describe(extra)}. It takes ${this.list()}.`,
      );
    this.inspect(extra);
    return extra;
  }

  /** Without those that it ignores. */
  pick(options: T): T {
    return Object.fromEntries(this.names.map((name) => [name, options[name as keyof T]])) as T;
  }

  private inspect(options: unknown): void {
    // First, since a loop over an array would spell out every index.
    if (typeof options !== 'object' || ArrayBuffer.isView(options) || Array.isArray(options))
      throw this.refusal(options);
    for (const name in options) if (!this.has(name)) return this.complain(options!);
  }

  private has(name: string): boolean {
    const { names } = this;
    for (let i = 0; i < names.length; i++) if (names[i] === name) return true;
    return false;
  }

  private complain(options: object): void {
    if (options instanceof AbortSignal) throw this.refusal(options);
    const isPlain = [Object.prototype, null].includes(Object.getPrototypeOf(options));
    // Such as a handler's context, given for its `signal`.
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

/** For what follows the last argument of an operation. An index, as `map` gives, is let pass. */
export function noOptions(operation: string, extra: unknown): void {
  if (typeof extra === 'object' && extra !== null)
    warnOnce(`${operation} takes no options, and ignores ${describe(extra)}.`);
}
