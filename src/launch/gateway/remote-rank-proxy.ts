// Represents one remote rank in the launcher. To the supervisor it is a process like the others.
import { messageOf } from '../../base/errors.js';
import { RemoteRecord } from '../../replay/remote-record.js';
import { connect, type Connection } from '../../engine/bootstrap.js';
import type { Up, Welcome } from '../../engine/remote/packets.js';
import { Relay } from '../../engine/remote/relay.js';
import { malformed } from '../../wire/bytes.js';
import type { Report } from '../control.js';
import { InProcessChild } from '../in-process-child.js';
import type { Plan } from '../plan.js';
import type { RemoteRankSocket } from './remote-rank-socket.js';

function toBase64(bytes: Uint8Array | undefined): string | undefined {
  return bytes && Buffer.from(bytes).toString('base64');
}

export class RemoteRankProxy extends InProcessChild {
  private readonly secret = this.nextCommand<string>();
  private socket: RemoteRankSocket | undefined = undefined;
  private job: { connection: Connection; relay: Relay } | undefined = undefined;
  private isInJob = false;
  private hasJoined = false;
  private record: RemoteRecord | undefined = undefined;

  constructor(
    private readonly welcome: Welcome,
    private readonly plan: Plan,
  ) {
    super();
  }

  get isVacant(): boolean {
    return this.socket === undefined && this.isRunning;
  }

  admit(socket: RemoteRankSocket): void {
    this.socket = socket;
    socket.onPacket = (packet) => this.take(packet);
    socket.onLoss = (why) => {
      this.socket = undefined;
      if (this.isInJob) this.report({ type: 'lost', why });
      // Until the rank has joined, a reload of the page may take this proxy again.
      else if (this.hasJoined) this.end('the job has ended.');
    };
    socket.send(['welcome', this.welcome]);
  }

  /** A remote rank has no signals. It ends with the job. */
  override signal(name: NodeJS.Signals): void {
    if (name === 'SIGKILL') this.end('the job was killed.');
  }

  /** `text` is what the remote rank is told. */
  end(text: string): void {
    this.socket?.dismiss('ERR_JOB_ENDED', text);
    this.disconnect();
    this.record?.close();
    this.exit();
    this.record = undefined;
  }

  private take(packet: Up): void {
    const { wantsResult } = this.welcome;
    if (packet[0] === 'join' && !this.isInJob)
      this.join().catch((error: unknown) => this.fail(error));
    else if (packet[0] === 'abort') this.report({ type: 'abort', code: packet[1] & 255 });
    else if (packet[0] === 'failed') {
      // The text is printed on a terminal, so its control characters are replaced.
      const text = packet[1].replaceAll(/[^\P{Cc}\n\t]/gu, '\ufffd');
      const error = wantsResult ? toBase64(packet[3]) : undefined;
      this.report({ type: 'failed', text, code: String(packet[2]), error });
    } else if (!this.job || packet[0] === 'join') throw malformed();
    else if (packet[0] === 'leave')
      this.leave(toBase64(packet[1])).catch((error: unknown) => this.fail(error));
    else this.job.relay.take(packet);
  }

  private async join(): Promise<void> {
    const { rank, size } = this.welcome;
    const { env, record } = this.plan;
    this.isInJob = this.hasJoined = true;
    if (record) (this.record ??= new RemoteRecord(record, rank)).job++;
    const rendezvous = {
      rank,
      size,
      host: `remote-${rank}`,
      isRemote: true,
      secret: async () => Buffer.from(await this.secret, 'hex'),
      exchange: <T>(value: T) => this.gather<T[]>({ type: 'exchange', value }),
    };
    const connection = await connect(rendezvous, env);
    if (!this.isRunning) return connection.close();
    const relay = new Relay(
      connection.attachment,
      (packet) => this.socket?.send(packet),
      this.record,
    );
    this.job = { connection, relay };
    this.socket?.send(['joined', connection.layout]);
  }

  private async leave(result: string | undefined): Promise<void> {
    await this.gather({ type: 'leave', result });
    this.isInJob = false;
    this.disconnect();
    this.socket?.send(['left']);
  }

  private disconnect(): void {
    this.job?.relay.close();
    this.job?.connection.close();
    this.job = undefined;
  }

  private fail(error: unknown): void {
    this.report({ type: 'failed', text: messageOf(error) });
  }

  /** Rejects if the remote rank's proxy ends first, so that an engine that is half started is stopped. */
  private gather<T>(report: Report): Promise<T> {
    const answer = this.nextCommand<T>();
    this.report(report);
    const ended = this.exited.then(() => Promise.reject(new Error('the job has ended')));
    return Promise.race([answer, ended]);
  }
}
