// The part of one message that goes to another thread by postMessage.
import { MessagePort, type Transferable } from 'node:worker_threads';
import { describe, failure, invalid, messageOf } from '../base/errors.js';
import { isDetached, isShared } from '../wire/arrays.js';
import { isPlatformObject } from '../wire/classify.js';
import { HAS_SHARED_BUFFERS, Kind } from '../wire/frame.js';
import type { Sharing } from '../wire/tags.js';

export interface BufferSet {
  readonly label: string;
  readonly objects: readonly object[];
  /** The objects that are transferred. The pool manager moves them on. */
  readonly transfer: Transferable[];
}

/**
 * Names the objects of one message. Request numbers are unique within a rank, so labels are too.
 */
export function labelOf(kind: number, id: number): string {
  return `${kind === Kind.Spawn ? 'argument' : 'outcome'} ${id}`;
}

/** Whether it is a port, a web stream or a FileHandle, which can be moved but not copied. */
function mustMove(value: object): boolean {
  if (value instanceof MessagePort) return true;
  for (let link: object | null = value; link; link = Object.getPrototypeOf(link) as object | null) {
    const symbols = Object.getOwnPropertySymbols(link);
    if (symbols.some((key) => key.description === 'messaging_transfer_symbol')) return true;
  }
  return false;
}

export function checkTransfer(transfer: unknown): void {
  if (!Array.isArray(transfer)) throw invalid('transfer', 'an array', transfer);
  for (const each of transfer as object[]) {
    if (each instanceof ArrayBuffer && isDetached(each))
      throw failure('ERR_NOT_CLONEABLE', 'transfer has a detached ArrayBuffer.');
    const isObject = typeof each === 'object' && each !== null;
    if (isObject && (Reflect.get(each, Symbol.toStringTag) === 'ArrayBuffer' || mustMove(each)))
      continue;
    const advice = ArrayBuffer.isView(each) ? ' Give its `buffer`.' : '';
    throw failure('ERR_INVALID_ARGUMENT', `${describe(each)} cannot be transferred.${advice}`);
  }
}

export class Shares implements Sharing {
  readonly transfers: boolean;
  private objects: object[] | undefined = undefined;
  private moving: Set<object> | undefined;
  private actions: (() => void)[] | undefined = undefined;

  constructor(
    private readonly port: MessagePort,
    private readonly kind: Kind,
    private readonly id: number,
    transfer: readonly object[] | undefined,
    readonly lot: object | undefined,
  ) {
    this.transfers = transfer !== undefined && transfer.length > 0;
    this.moving = this.transfers ? new Set(transfer) : undefined;
  }

  passesBufferOf(view: ArrayBufferView): boolean {
    return isShared(view) || (this.transfers && this.moving!.has(view.buffer));
  }

  passes(value: object): boolean {
    return (
      Reflect.get(value, Symbol.toStringTag) === 'SharedArrayBuffer' ||
      this.moving?.has(value) ||
      isPlatformObject(value)
    );
  }

  add(value: object): number {
    if (!this.moving?.has(value) && mustMove(value)) {
      if (this.kind === Kind.Spawn) {
        const text = `${describe(value)} can be moved but not copied. List it in the option \`transfer\`.`;
        throw failure('ERR_NOT_CLONEABLE', text);
      }
      // A result has no transfer list, and its thread is done with it, so the object is moved.
      (this.moving ??= new Set()).add(value);
    }
    return (this.objects ??= []).push(value) - 1;
  }

  onSent(action: () => void): void {
    (this.actions ??= []).push(action);
  }

  commit(): number {
    const hasSharedBuffers = this.objects !== undefined || this.transfers;
    if (hasSharedBuffers) this.post();
    if (this.actions) for (const action of this.actions) action();
    return hasSharedBuffers ? HAS_SHARED_BUFFERS : 0;
  }

  private post(): void {
    const transfer = [...(this.moving ?? [])] as Transferable[];
    const sharedBuffers: BufferSet = {
      label: labelOf(this.kind, this.id),
      objects: this.objects ?? [],
      transfer,
    };
    try {
      this.port.postMessage(sharedBuffers, transfer);
    } catch (error) {
      throw failure(
        'ERR_NOT_CLONEABLE',
        `postMessage has refused a value: ${messageOf(error)}`,
        error,
      );
    }
  }
}
