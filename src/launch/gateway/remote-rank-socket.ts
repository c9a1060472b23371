// A launcher's end of the socket of one remote rank.
import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { messageOf } from '../../base/errors.js';
import { hostSilence, maxMessage } from '../../base/limits.js';
import { Assembler, type Down, piecesOf, type Up } from '../../engine/remote/packets.js';

const PING_SECONDS = 1;
// A tab that computes reads nothing, so a ping queued behind more bytes than this may go unanswered
// although the tab is alive.
const SURELY_READ_BYTES = 32 << 10;
const CLOSE_TIMEOUT_MS = 500;

export class RemoteRankSocket {
  /** Takes each packet from the remote rank, and may throw. */
  onPacket: (packet: Up) => void = () => {};
  /** Called once if the connection is lost, and never after `dismiss`. */
  onLoss: (why: string) => void = () => {};
  private readonly timer = setInterval(() => this.checkHeartbeat(), PING_SECONDS * 1000);
  private readonly silence: number;
  private silentSeconds = 0;
  private sentBytes = 0;
  /** How many of `sentBytes` preceded the last ping that has been answered. */
  private readBytes = 0;
  private isOver = false;

  constructor(
    private readonly socket: WebSocket,
    stream: Socket,
    env: NodeJS.ProcessEnv,
  ) {
    const assembler = new Assembler<Up>(maxMessage(env));
    this.silence = hostSilence(env);
    stream.on('data', () => (this.silentSeconds = 0));
    socket.on('pong', (sent) => (this.readBytes = Number(sent)));
    socket.on('message', (piece: Buffer) => {
      try {
        const packet = assembler.add(piece);
        if (packet && !this.isOver) this.onPacket(packet);
      } catch (error) {
        this.lose(`it has sent what makes no sense (${messageOf(error)})`);
      }
    });
    socket.on('error', (error) => this.lose(messageOf(error)));
    socket.on('close', () => this.lose('its tab or its connection was closed'));
  }

  send(packet: Down): void {
    if (this.isOver) return;
    for (const piece of piecesOf(packet)) {
      this.sentBytes += piece.length;
      this.socket.send(piece);
    }
  }

  dismiss(code: string, text: string): void {
    this.send(['ended', code, text]);
    this.isOver = true;
    clearInterval(this.timer);
    this.socket.close();
    setTimeout(() => this.socket.terminate(), CLOSE_TIMEOUT_MS).unref();
  }

  /**
   * Counts heartbeats and not time, so that a launcher that was suspended does not take its peer
   * for lost.
   */
  private checkHeartbeat(): void {
    this.socket.ping(String(this.sentBytes));
    this.silentSeconds += PING_SECONDS;
    if (this.silentSeconds >= this.silence && this.sentBytes - this.readBytes < SURELY_READ_BYTES)
      this.lose(`it has not answered for ${this.silence} s`);
  }

  private lose(why: string): void {
    if (this.isOver) return;
    this.isOver = true;
    clearInterval(this.timer);
    this.socket.terminate();
    this.onLoss(why);
  }
}
