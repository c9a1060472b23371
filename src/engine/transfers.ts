// The bookkeeping of rendezvous that the hub, its clients, remote ranks and their proxies share.
// native/engine/offers.h does this job in the addon.
import { bytesOf } from '../wire/arrays.js';
import { malformed } from '../wire/bytes.js';

/** Offers or pulls that are under way, by number. Each is taken once. */
export class TransferTable<T, Key = number> {
  private readonly entries = new Map<Key, T>();

  add(key: Key, transfer: T): void {
    this.entries.set(key, transfer);
  }

  /** Throws ERR_PROTOCOL if there is no such transfer, since peers name the keys. */
  get(key: Key): T {
    const transfer = this.entries.get(key);
    if (transfer === undefined) throw malformed();
    return transfer;
  }

  /** Gets a transfer and removes it. */
  take(key: Key): T {
    const transfer = this.get(key);
    this.entries.delete(key);
    return transfer;
  }
}

/** Copies the parts of an offer, and writes their sizes into its table. A copy has no address to give. */
export function copyParts(
  parts: readonly ArrayBufferView[],
  table: Float64Array,
): Uint8Array<ArrayBuffer>[] {
  return parts.map((part, index) => {
    table.set([part.byteLength, 0], 2 * index);
    return new Uint8Array(bytesOf(part));
  });
}

/** Copies the parts that have arrived into the memory that their pull named. */
export function fillParts(targets: readonly ArrayBufferView[], parts: readonly Uint8Array[]): void {
  targets.forEach((target, index) => {
    // The target may have been a view of something that has been detached since.
    if (target.byteLength === parts[index].length) bytesOf(target).set(parts[index]);
  });
}
