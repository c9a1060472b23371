// The two wrapper classes that collectives send. They are private, so an application's value is
// never mistaken for one.
import type { Messaging } from '../p2p/messaging.js';
import { TRAVEL, type Travel } from '../wire/tags.js';

/** The values of several neighbouring ranks, in order. One rank's value travels as it is. */
class Gathered {
  constructor(readonly items: unknown[]) {}

  [TRAVEL](): Travel {
    return ['gathered', this.items];
  }
}

export function itemsOf(value: unknown): unknown[] {
  return value instanceof Gathered ? value.items : [value];
}

/** The combining function that turns a reduction into a gather. */
export function concatenate(left: unknown, right: unknown): unknown {
  if (!(left instanceof Gathered || right instanceof Gathered)) return new Gathered([left, right]);
  return new Gathered(itemsOf(left).concat(itemsOf(right)));
}

/** What a broadcast sends ahead of a large array, so that each member can name memory for it. */
export class LargeArray {
  constructor(
    readonly kind: number,
    readonly length: number,
    /** The array itself, which only the root has. */
    readonly array?: ArrayBufferView,
  ) {}

  [TRAVEL](): Travel {
    return ['large array', [this.kind, this.length]];
  }
}

export function addRevivers({ revivers }: Messaging): void {
  revivers.set('gathered', (items) => new Gathered(items as unknown[]));
  revivers.set('large array', (state) => new LargeArray(...(state as [number, number])));
}
