import { OwnWeakRef } from './platform.js';

/** A cache whose entries last only while something else references their values. */
export class WeakCache<K, V extends object> {
  private readonly entries = new Map<K, WeakRef<V>>();
  private sweepAt = 1024;

  get(key: K): V | undefined {
    return this.entries.get(key)?.deref();
  }

  set(key: K, value: V): void {
    if (this.entries.size >= this.sweepAt) {
      for (const [each, reference] of this.entries)
        if (!reference.deref()) this.entries.delete(each);
      this.sweepAt = Math.max(1024, 2 * this.entries.size);
    }
    this.entries.set(key, new OwnWeakRef(value));
  }
}
