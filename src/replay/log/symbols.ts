// A log is a sequence of symbols, each a type and a whole number. docs/recording-format.md explains
// them.
import { Kind } from '../../wire/frame.js';

export const Sym = {
  Blob: 0,
  Check: 1,
  Output: 2,
  Exit: 3,
  // Turns.
  Message: 4,
  TaskId: 5,
  Task: 6,
  Turn: 7,
  Refusal: 8,
  Callback: 9,
  // Answers.
  Late: 10,
  Jump: 11,
  Miss: 12,
  Answer: 13,
  Clock: 14,
  Fact: 15,
  // What the thread does.
  Action: 16,
  Post: 17,
  Call: 18,
  Reply: 19,
  PortSend: 20,
  Spawn: 21,
  Request: 22,
  // Input, from format 2 on.
  /** The text of the next new Input follows. */
  Name: 23,
  Input: 24,
  Result: 25,
  // What a direct call has finished within the call, from format 2 on.
  Taken: 26,
  Concluded: 27,
  /** The type that a reader reports after the last symbol. */
  End: 31,
} as const;

export const ClockName = { Date: 0, Performance: 1, Hrtime: 2 } as const;
export const CLOCKS = 4;
export const Fact = {
  Start: 0,
  Job: 1,
  Random: 2,
  External: 3,
  Stdin: 4,
  Signal: 5,
  File: 6,
  Part: 7,
  Access: 8,
} as const;
export const CHOICE_POINTS = 16;
/** The value of an Exit symbol that stands for the event 'beforeExit'. */
export const BEFORE_EXIT = 256;
/** A send's symbol holds the key of its service or port modulo this number. */
export const NAME_CLASSES = 32;

export function isSend(type: number): boolean {
  return type >= Sym.Post && type <= Sym.Request;
}

export function symbolOfSend(kind: number): number {
  if (kind === Kind.PortMessage) return Sym.PortSend;
  if (kind === Kind.Post) return Sym.Post;
  if (kind === Kind.Call) return Sym.Call;
  if (kind === Kind.Spawn) return Sym.Spawn;
  return kind <= Kind.Unknown ? Sym.Reply : Sym.Request;
}

/** Zigzag encoding: maps a small number of either sign to a small one that is not negative. */
export function zigzag(signed: number): number {
  return signed < 0 ? -2 * signed - 1 : 2 * signed;
}

export function unzigzag(folded: number): number {
  return folded % 2 === 0 ? folded / 2 : -(folded + 1) / 2;
}
