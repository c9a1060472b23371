// Records what the JavaScript engine does at moments of its own choosing, such as garbage
// collection.
import { type Callable, replace } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { isMuted } from '../mute.js';
import { InputQueue } from './stand-in.js';

/**
 * Makes WebAssembly compile within the call instead of in the background, so that its end need not
 * be ordered.
 */
export function compileWasmAtOnce(): void {
  const compile: Callable = async (bytes, ...rest) =>
    Reflect.construct(WebAssembly.Module, [bytes, ...rest]);
  const instantiate: Callable = async (source, imports) => {
    if (source instanceof WebAssembly.Module) return new WebAssembly.Instance(source, imports);
    const module = new WebAssembly.Module(source);
    return { module, instance: new WebAssembly.Instance(module, imports) };
  };
  for (const [name, ours] of Object.entries({ compile, instantiate })) {
    replace(WebAssembly, name, () => ours);
    replace(
      WebAssembly,
      `${name}Streaming`,
      () =>
        async (response, ...rest) =>
          ours(await (await response).arrayBuffer(), ...rest),
    );
  }
}

/**
 * Makes the callback of a FinalizationRegistry a turn, and a replay's WeakRef empty exactly when
 * the recorded one was.
 */
export function recordGarbageCollection(journal: Journal): void {
  const [RealRef, RealRegistry] = [WeakRef, FinalizationRegistry];
  let refs = 0;
  const Ref = class WeakRef<T extends WeakKey> extends RealRef<T> {
    readonly #key = isMuted() ? undefined : `WeakRef ${refs++}`;
    /** A replay keeps the target for as long as the recorded run had it. */
    #target: T | undefined;

    constructor(target: T) {
      super(target);
      if (journal.isReplaying && this.#key) this.#target = target;
    }

    override deref(): T | undefined {
      const live = this.#target ?? super.deref();
      if (!this.#key || isMuted() || !journal.lookups.hasHappened(this.#key, live === undefined))
        return live;
      return (this.#target = undefined);
    }
  };
  const Registry = class FinalizationRegistry extends RealRegistry<number> {
    readonly #held = new Map<number, unknown>();
    readonly #numbers = new WeakMap<WeakKey, number[]>();
    #count = 0;

    constructor(cleanUp: Callable) {
      let collected = (number: number): void => queue.push(['collected', number]);
      super((number) => collected(number));
      const finish = (number: number): void => {
        const value = this.#held.get(number);
        if (this.#held.delete(number)) cleanUp(value);
      };
      if (isMuted()) collected = finish;
      const queue = isMuted()
        ? undefined!
        : new InputQueue(journal, (event) => finish(event[1] as number));
    }

    override register(target: WeakKey, value: unknown, token?: WeakKey): void {
      const number = this.#count++;
      super.register(target, number, token);
      this.#held.set(number, value);
      if (token) this.#numbers.set(token, [...(this.#numbers.get(token) ?? []), number]);
    }

    override unregister(token: WeakKey): boolean {
      super.unregister(token);
      const numbers = this.#numbers.get(token) ?? [];
      this.#numbers.delete(token);
      return numbers.filter((number) => this.#held.delete(number)).length > 0;
    }
  };
  Object.assign(globalThis, { WeakRef: Ref, FinalizationRegistry: Registry });
}

/** Makes performance marks and measures use the recorded clock, and not Node's internal one. */
export function recordMarks(): void {
  replace(
    performance,
    'mark',
    (real) => (name, options) =>
      real.call(performance, name, {
        ...options,
        startTime: options?.startTime ?? performance.now(),
      }),
  );
  replace(performance, 'measure', (real) => (name, first, end) => {
    const options = typeof first === 'object' && first ? first : { start: first, end };
    const hasEnd = options.end !== undefined || options.duration !== undefined;
    return real.call(performance, name, hasEnd ? options : { ...options, end: performance.now() });
  });
}
