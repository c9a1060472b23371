// How long each wait of a thread has lasted. The waits are sampled periodically, so operations pay
// nothing for it.
import { clearInterval, now, setIdleInterval } from '../core/clock.js';
import type { WaitReason } from '../core/wait-reason.js';
import type { Messaging } from '../p2p/messaging.js';

/** A cycle of waits that have all lasted so long is reported. */
export const LONG_WAIT_MS = 10_000;
const LOOK_MS = 500;
/** Only this many waits are tracked. The oldest of each kind are listed first. */
const MAX_LOOKED_AT = 256;

export class WaitAges {
  private waits = new Map<unknown, { readonly since: number; isLong: boolean }>();
  private lastLook = now();
  private readonly timer = setIdleInterval(() => this.look(), LOOK_MS);

  /** `onLong` is called as a wait becomes long. */
  constructor(
    private readonly messaging: Pick<Messaging, 'progress' | 'receiver'>,
    private readonly reasons: () => Iterable<WaitReason>,
    private readonly onLong: () => void,
  ) {}

  isLong({ waiter }: WaitReason): boolean {
    return this.waits.get(waiter)?.isLong === true;
  }

  /**
   * Samples the waits if that is due. A blocked thread calls this, since its timer does not fire.
   */
  lookIfDue(): void {
    if (now() - this.lastLook >= LOOK_MS) this.look();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private look(): void {
    const { progress, receiver } = this.messaging;
    const known = this.waits;
    // A replay ends where its recording does.
    if (progress.ended || progress.ordering?.isReplaying) return this.stop();
    const time = (this.lastLook = now());
    let hasBecomeLong = false;
    this.waits = new Map();
    // A large message may take long to arrive, and is no sign of a deadlock.
    if (receiver.isPulling) return;
    for (const { waiter } of this.reasons()) {
      const wait = known.get(waiter) ?? { since: time, isLong: false };
      if (!wait.isLong && time - wait.since >= LONG_WAIT_MS) hasBecomeLong = wait.isLong = true;
      if (this.waits.set(waiter, wait).size >= MAX_LOOKED_AT) break;
    }
    if (hasBecomeLong) this.onLong();
  }
}
