/** A 53-bit hash by which ranks name a thing to each other without agreeing on numbers first. */
export function keyOf(name: string): number {
  let low = 0x811c9dc5;
  let high = 0x9e3779b9 ^ name.length;
  for (let i = 0; i < name.length; i++) {
    const unit = name.charCodeAt(i);
    low = mix(low + unit);
    high = mix((high ^ unit) + Math.imul(low, 0x2c1b3c6d));
  }
  return (high >>> 11) * 2 ** 32 + (mix(low ^ high) >>> 0);
}

function mix(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return word ^ (word >>> 16);
}

const CACHE_SLOTS = 256;

/** A map by key. A cache in front spares the boxing and hashing that Map needs for a double. */
export class KeyTable<T extends { readonly key: number }> {
  private readonly all = new Map<number, T>();
  private readonly cache: (T | undefined)[] = Array.from({ length: CACHE_SLOTS });

  get size(): number {
    return this.all.size;
  }

  get(key: number): T | undefined {
    const slot = key & (CACHE_SLOTS - 1);
    const cached = this.cache[slot];
    if (cached !== undefined && cached.key === key) return cached;
    return (this.cache[slot] = this.all.get(key));
  }

  add(entry: T): void {
    this.all.set(entry.key, entry);
    this.cache[entry.key & (CACHE_SLOTS - 1)] = entry;
  }

  delete(entry: T): void {
    this.all.delete(entry.key);
    this.cache[entry.key & (CACHE_SLOTS - 1)] = undefined;
  }

  values(): IterableIterator<T> {
    return this.all.values();
  }
}
