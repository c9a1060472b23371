// Describes the symbols of a log in words, for divergence reports.
import { LoggedAction } from '../core/hooks.js';
import { placeOf } from '../wire/frame.js';
import { BEFORE_EXIT, CLOCKS, Fact, NAME_CLASSES, CHOICE_POINTS, Sym } from './log/symbols.js';

const ACTIONS: Record<LoggedAction, string> = {
  [LoggedAction.Receive]: 'a recv',
  [LoggedAction.Collective]: 'a collective',
  [LoggedAction.Window]: 'the making of a window',
  [LoggedAction.PartLock]: "a lock or unlock of a window's part",
  [LoggedAction.Yield]: 'a yield',
  [LoggedAction.Abort]: 'an abort',
  [LoggedAction.WouldBlock]: 'a wait() that throws ERR_WOULD_BLOCK',
  [LoggedAction.Timer]: 'the start of a timer',
  [LoggedAction.Io]: 'the start of I/O, or of work in the background',
  [LoggedAction.Import]: 'an import()',
  [LoggedAction.External]: 'a call of external()',
  [LoggedAction.Stdin]: 'a use of stdin',
  [LoggedAction.Job]: 'the start or the end of run()',
  [LoggedAction.Failure]: 'a failure of the job',
};

const FACTS: Record<number, string> = {
  [Fact.Start]: 'the start of the thread',
  [Fact.Job]: 'the start of main',
  [Fact.Random]: 'a call for random bytes',
  [Fact.External]: 'the result of external()',
  [Fact.Stdin]: 'a read of stdin',
  [Fact.Signal]: 'a signal',
  [Fact.Part]: 'a change in a window',
  [Fact.Access]: 'an access to a window',
  [Fact.File]: 'the end of a call of fs/promises',
};

const SENDS: Record<number, string> = {
  [Sym.Post]: 'a post to',
  [Sym.Call]: 'a call to',
  [Sym.Reply]: 'a reply to',
  [Sym.PortSend]: 'a port message to',
  [Sym.Spawn]: 'a spawn on',
  [Sym.Request]: 'a request to',
};

const CHOICE_POINT_TEXTS = [
  'a send that throws ERR_BACKLOG',
  'the withdrawal of a wait',
  'a look at whether the task is cancelled',
  'a use of an abandoned lock',
  'an unlock of a free lock',
  'the end of a quiescence',
  'the end of the job',
  'the end of a call of fs/promises',
  'a change in a window or in shared memory',
  'a call that throws',
  'a write to a socket',
];

const CLOCK_TEXTS = ['Date', 'performance.now()', 'process.hrtime'];
export const QUIET = 'a test, poll or probe, a use of a shared lock or a window, or Math.random()';

/** `size` is the number of ranks. */
export function wordingOf(type: number, value: number, size: number): string {
  const who = (packed: number): string => placeOf(packed % size, Math.floor(packed / size));
  if (type in SENDS) return `${SENDS[type]} ${who(Math.floor(value / NAME_CLASSES))}`;
  switch (type) {
    case Sym.Exit:
      return value === BEFORE_EXIT ? "the event 'beforeExit'" : `an exit with code ${value}`;
    case Sym.Message:
      return `a message from ${who(value)}`;
    case Sym.Taken:
      return `a recv of a message from ${who(value)}`;
    case Sym.Concluded:
      return 'the end of a collective';
    case Sym.Task:
      return `a task from ${who(value)}`;
    case Sym.Turn:
      return 'the end of an operation';
    case Sym.Refusal:
      return 'the failure of an operation';
    case Sym.Callback:
      return 'the callback of a timer or of I/O';
    case Sym.Late:
      return 'an operation that does not finish within its call';
    case Sym.Jump:
      return "a use of a lock or a window after another thread's";
    case Sym.Miss:
      return 'a failed try for a lock';
    case Sym.Answer:
      return CHOICE_POINT_TEXTS[value % CHOICE_POINTS];
    case Sym.Clock:
      return `a reading of ${CLOCK_TEXTS[value % CLOCKS]}`;
    case Sym.Fact:
      return FACTS[value];
    case Sym.Action:
      return ACTIONS[value as LoggedAction];
    case Sym.Input:
    case Sym.Result:
      return 'the result of I/O';
    case Sym.End:
      return 'the end of the recording';
    default:
      return 'a line of output';
  }
}

export function divergence(
  rank: number,
  thread: number,
  time: number,
  expected: string,
  found: string,
): string {
  return (
    `${placeOf(rank, thread)}${thread === 0 ? ', main thread,' : ''} left the recording at logical time ${time}.\n` +
    `  expected: ${expected}\n  found:    ${found}`
  );
}
