import { encodeBytes } from '../wire/encoder.js';
import { type Address, isMessage, type Kind, writeTime } from '../wire/frame.js';
import { type Extras, Sender, type Sent } from '../p2p/sender.js';
import type { Journal } from './journal.js';

/** The sender of a run that is recorded or replayed. It stamps each frame with the logical time. */
export class OrderedSender extends Sender {
  constructor(
    private readonly journal: Journal,
    ...parts: ConstructorParameters<typeof Sender>
  ) {
    super(...parts);
  }

  override signal(to: Address, kind: Kind, key: number, argument: number): void {
    if (this.journal.isAway(to)) this.stage(to, kind, key, argument, 0, undefined);
    else super.signal(to, kind, key, argument);
    if (isMessage(kind)) this.journal.sent(kind, key, argument, undefined);
  }

  override send(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    value: unknown,
    borrow = false,
    room = Infinity,
    extras?: Extras,
  ): Sent {
    const { journal } = this;
    let sent: Sent = 0;
    if (journal.isAway(to)) {
      // The value goes nowhere, but is encoded and measured so that a bad one throws as it did.
      const { length } = encodeBytes(value, extras);
      this.checkSize(ArrayBuffer.isView(value) ? value.byteLength : length);
      this.stage(to, kind, key, argument, extras?.check ?? 0, value);
    } else {
      // A replay finishes a send where the recording says, whether or not it has been read.
      sent = super.send(
        to,
        kind,
        key,
        argument,
        value,
        borrow && !journal.isReplaying,
        room,
        extras,
      );
    }
    if (isMessage(kind)) journal.sent(kind, key, argument, value);
    return sent;
  }

  protected override stage(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    check: number,
    value: unknown,
  ): void {
    const { journal } = this;
    const time = isMessage(kind)
      ? journal.sending(to, kind, key, argument, check, value)
      : journal.latest;
    super.stage(to, kind, key, argument, check, value);
    writeTime(this.staging, time);
  }
}
