// The hooks through which recording and replay observe messages.
import type { ProgressEngine } from '../core/progress.js';
import type { Activity } from './activity.js';
import type { Receiver } from './receiver.js';
import type { Sender } from './sender.js';

export interface MessageHooks {
  /** Gives a sender that logs or checks each message. */
  createSender(progress: ProgressEngine, activity: Activity, size: number): Sender;
  /** Shares the receiver, which revives recorded values and knows of transfers under way. */
  attachReceiver(receiver: Receiver): void;
}

/** This thread's hooks, if it is recorded or replayed. */
export let messageHooks: MessageHooks | undefined = undefined;

export function setMessageHooks(hooks: MessageHooks): void {
  messageHooks = hooks;
}
