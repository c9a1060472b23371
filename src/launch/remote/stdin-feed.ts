// Sends the launcher's stdin to rank 0 on another host, and takes none of it unless that rank reads.
//
// The first piece is only peeked at. It is consumed once the agent has seen the rank read from it, so a
// shell's `while read` loop keeps its input around a job that wants none.
import { addon, hasAddon, Peek } from '../../engine/addon.js';

const PIECE_BYTES = 64 << 10;
const PEEK_EVERY_MS = 25;

export class StdinFeed {
  private stdin: NodeJS.ReadStream | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** How much has been sent, but is still to be consumed. */
  private peeked = 0;

  /** `send` is called without a piece at the end of the input. */
  constructor(private readonly send: (piece?: Buffer, isPeeked?: boolean) => void) {
    if (hasAddon()) this.peek(Buffer.alloc(PIECE_BYTES));
    else this.next();
  }

  /** Call when the rank has taken the last piece. */
  next(): void {
    if (this.stdin) return void this.stdin.resume();
    const stdin = (this.stdin = process.stdin);
    stdin.on('data', (chunk: Buffer) => {
      const fresh = chunk.subarray(this.peeked);
      this.peeked -= chunk.length - fresh.length;
      if (fresh.length === 0) return;
      stdin.pause();
      this.send(fresh);
    });
    for (const event of ['end', 'error']) stdin.on(event, () => this.send());
  }

  close(): void {
    clearTimeout(this.timer);
    this.stdin?.destroy();
  }

  private peek(buffer: Buffer): void {
    const count = addon().peekInput(0, buffer);
    if (count === Peek.Impossible) this.next();
    else if (count === Peek.NoInputYet)
      this.timer = setTimeout(() => this.peek(buffer), PEEK_EVERY_MS);
    else if (count === 0) this.send();
    else this.send(buffer.subarray(0, (this.peeked = count)), true);
  }
}
