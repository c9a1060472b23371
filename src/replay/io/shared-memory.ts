// Memory that the program shares with a Worker of its own. A replay has no such Worker, so the
// recording keeps the results of `Atomics` on it, and its contents at each such operation and each
// message.
import { type Callable, replace, wrapExport } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { WindowShadow } from '../window-shadow.js';
import { addPacker } from '../results.js';
import { recordedPromise, recordedSync } from './calls.js';

const OPERATIONS = 'add and compareExchange exchange load notify or store sub wait xor'.split(' ');

export class SharedMemory {
  private readonly shadows = new Map<ArrayBufferLike, WindowShadow>();

  constructor(private readonly journal: Journal) {
    addPacker<SharedArrayBuffer>('SharedArrayBuffer', {
      handles: (value) => value instanceof SharedArrayBuffer,
      pack: ({ byteLength }) => byteLength,
      unpack: (length: number) => new SharedArrayBuffer(length),
      arrived: (buffer) => this.add(buffer),
    });
    this.recordWaits();
  }

  /** Finds the shared buffers in what the program sends. */
  addFrom(value: unknown, seen = new Set<unknown>()): void {
    if (typeof value !== 'object' || value === null || seen.has(value)) return;
    seen.add(value);
    const isView = ArrayBuffer.isView(value) || value instanceof WebAssembly.Memory;
    const buffer: unknown = isView ? value.buffer : value;
    if (buffer instanceof SharedArrayBuffer) return this.add(buffer);
    if (isView) return;
    const isCollection = value instanceof Map || value instanceof Set;
    // A getter is left alone, or it would run more often than in a plain run.
    const items = isCollection
      ? [...value]
      : Object.values(Object.getOwnPropertyDescriptors(value)).map((each) => each.value);
    for (const item of items) this.addFrom(item, seen);
  }

  /** Call wherever the program may learn that a Worker has written, and when it tells one that it has. */
  refresh(): void {
    for (const shadow of this.shadows.values()) this.journal.refreshShadow(shadow);
  }

  private add(buffer: SharedArrayBuffer): void {
    if (this.shadows.size === 0) for (const name of OPERATIONS) this.recordOperation(name);
    if (!this.shadows.has(buffer))
      this.shadows.set(buffer, new WindowShadow(new Uint8Array(buffer)));
  }

  private recordOperation(name: string): void {
    replace(Atomics, name, (real) => {
      const recorded = recordedSync(this.journal, `Atomics.${name}`, real);
      return (array, ...rest) => {
        if (!this.shadows.has(array?.buffer)) return real(array, ...rest);
        const result: unknown = recorded(array, ...rest);
        this.refresh();
        return result;
      };
    });
  }

  /**
   * Records `Atomics.waitAsync` on any memory, shared with a Worker or not, since its end must be a
   * turn.
   */
  private recordWaits(): void {
    const { journal } = this;
    // Node's module loader uses `waitAsync` too, and must get the original.
    wrapExport(Atomics, 'waitAsync', (real) => (...args) => {
      let live: { async: boolean; value: unknown } | undefined;
      const begin: Callable = () => ((live = real(...args)), live!.async ? undefined : live!.value);
      const atOnce: unknown = recordedSync(journal, 'Atomics.waitAsync', begin)();
      this.refresh();
      if (atOnce !== undefined) return { async: false, value: atOnce };
      const give = (result: unknown): unknown => (this.refresh(), result);
      return {
        async: true,
        value: recordedPromise(journal, 'Atomics.waitAsync', () => live!.value, { give })(),
      };
    });
  }
}
