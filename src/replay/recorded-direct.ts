// The direct path of a recorded thread: wraps each direct call of the addon with its log entry. A
// replay takes the general path, and waits within a call wherever a recorded direct call finished.
import { type Direct, DirectStatus, Register, Wide } from '../core/direct.js';
import { type Address, BODY, Frame, isMessage, type Kind, type Memory } from '../wire/frame.js';

/** What the direct calls need of the Recorder, which describes each member. */
export interface DirectCallLog {
  readonly time: number;
  readonly latest: number;
  readonly allowsDirect: boolean;
  isSendLogged: boolean;
  sending(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    check: number,
    value: unknown,
  ): number;
  beginDirectSend(to: Address, key: number): boolean;
  endDirectSend(key: number, tag: number, value: unknown): void;
  cancelDirectSend(): void;
  tookDirectly(source: Address, time: number): void;
  noteStepTime(time: number): void;
}

export class RecordedDirect implements Direct {
  readonly registers: Int32Array;
  readonly wide: Float64Array;
  readonly fetchAtOnce: Direct['fetchAtOnce'];
  readonly cloneRecord: Direct['cloneRecord'];
  readonly frame: Direct['frame'];
  private readonly staged: Frame;
  /** What `asRecord` has last given, and the value that it stands for. */
  private standIn: unknown = this;
  private original: unknown = undefined;

  constructor(
    private readonly native: Direct,
    staging: Memory,
    private readonly recorder: DirectCallLog,
  ) {
    this.registers = native.registers;
    this.wide = native.wide;
    this.fetchAtOnce = native.fetchAtOnce;
    this.cloneRecord = native.cloneRecord;
    this.frame = native.frame;
    this.staged = new Frame(staging, 0, BODY, 0, true);
  }

  asRecord(value: unknown): unknown {
    const plain = this.native.asRecord(value);
    if (plain !== value) this.standIn = plain;
    this.original = value;
    return plain;
  }

  sendValue(plain: unknown): void {
    const { recorder, registers } = this;
    const { key, argument, check } = this.staged.moveTo(0, BODY, 0);
    const kind = this.staged.kind as Kind;
    if (!isMessage(kind)) {
      this.wide[Wide.Time] = recorder.latest;
      return this.native.sendValue(plain);
    }
    // A message is logged before it leaves, so it must be one that cannot be refused.
    const isRecord = plain === this.standIn;
    registers[Register.Cost] = 0;
    if (!isRecord && typeof plain !== 'number' && plain !== undefined) return;
    const to = registers[Register.To];
    this.wide[Wide.Time] = recorder.sending(
      to,
      kind,
      key,
      argument,
      check,
      isRecord ? this.original : plain,
    );
    this.native.sendValue(plain);
    recorder.isSendLogged = registers[Register.Cost] === 0;
  }

  sendToPort(
    to: Address,
    check: number,
    key: number,
    plain: unknown,
    optionCount?: number,
    tag?: unknown,
    borrow?: unknown,
  ): number {
    const { recorder } = this;
    if (!recorder.beginDirectSend(to, key)) return this.decline();
    this.wide[Wide.Time] = recorder.time + 1;
    const cost = this.native.sendToPort(to, check, key, plain, optionCount, tag, borrow);
    if (cost === 0) recorder.cancelDirectSend();
    else
      recorder.endDirectSend(
        key,
        (tag as number) || 0,
        plain === this.standIn ? this.original : plain,
      );
    return cost;
  }

  receiveFromPort(
    key: number,
    usualSender: Address,
    optionCount?: number,
    from?: unknown,
    tag?: unknown,
    into?: unknown,
  ): unknown {
    const { recorder, registers, wide } = this;
    if (!recorder.allowsDirect) return this.decline();
    wide[Wide.Time] = recorder.time;
    const value = this.native.receiveFromPort(key, usualSender, optionCount, from, tag, into);
    if (registers[Register.Status] >= 0)
      recorder.tookDirectly(registers[Register.Source], wide[Wide.Time]);
    return value;
  }

  runPlan(code: Int32Array, key: number, number: number, value: unknown, into: unknown): unknown {
    const { recorder, wide } = this;
    wide[Wide.Time] = recorder.latest;
    value = this.native.runPlan(code, key, number, value, into);
    recorder.noteStepTime(wide[Wide.Time]);
    return value;
  }

  receiveStep(from: Address, kind: number, check: number, key: number, number: number): unknown {
    const { recorder, wide } = this;
    wide[Wide.Time] = 0;
    const value = this.native.receiveStep(from, kind, check, key, number);
    recorder.noteStepTime(wide[Wide.Time]);
    return value;
  }

  private decline(): number {
    this.registers[Register.Status] = DirectStatus.Declined;
    return (this.registers[Register.Cost] = 0);
  }
}
