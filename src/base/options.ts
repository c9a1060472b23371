// Programs run without type checks, so a misspelt option would otherwise pass for none.
import { describe, failure } from './errors.js';
import { IN_NODE } from './platform.js';

/** One object with some of these may serve several operations, of which not all take each. */
const COMMON = [
  'timeout',
  'signal',
  'borrow',
  'from',
  'tag',
  'into',
  'root',
  'tree',
  'block',
  'stride',
];

/** The options that one operation takes. The compiler sees to it that they are all of `T`'s. */
export class OptionNames<T extends object> {
  private readonly names: readonly string[];
  private readonly warned = new Set<string>();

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

  private inspect(options: unknown): void {
    if (typeof options !== 'object') throw this.refusal(describe(options));
    for (const name in options) if (!this.has(name)) return this.complain(options!, name);
  }

  private has(name: string): boolean {
    const { names } = this;
    for (let i = 0; i < names.length; i++) if (names[i] === name) return true;
    return false;
  }

  /** The types let an object have more than is asked for, as a handler's context does: that must work. */
  private complain(options: object, first: string): void {
    const isPlain = [Object.prototype, null].includes(Object.getPrototypeOf(options));
    if (![...this.names, ...COMMON].some((name) => name in options))
      throw this.refusal(isPlain ? `"${first}"` : describe(options));
    for (const name of isPlain ? Object.keys(options) : []) {
      if (this.has(name) || this.warned.has(name)) continue;
      this.warned.add(name);
      const text = `${this.operation} ignores "${name}". It takes ${this.list()}.`;
      if (IN_NODE) process.emitWarning(text, 'InuktitutWarning');
      else console.warn(text);
    }
  }

  private refusal(found: string): Error {
    return failure('ERR_INVALID_ARGUMENT', `${this.operation} takes ${this.list()}, not ${found}.`);
  }

  private list(): string {
    return `the options { ${this.names.join(', ')} }`;
  }
}

/** For what follows the last argument of an operation. An index, as `map` gives, is let pass. */
export function refuseOptions(operation: string, extra: unknown): void {
  if (typeof extra === 'object' && extra !== null)
    throw failure('ERR_INVALID_ARGUMENT', `${operation} takes no options.`);
}
