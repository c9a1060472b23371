// Warns, while recording, of a use of the library whose place in the order a replay cannot know.
import { writeSync } from 'node:fs';
import { Site } from '../base/stack.js';
import { type LookupWriter, NoteKind } from './lookups.js';
import { isMuted } from './mute.js';

const MAX_WARNINGS = 5;

export class UnorderedWarnings {
  /** Finding the caller's line is slow, so only this many more uses are examined. */
  private looksLeft = 100 * MAX_WARNINGS;
  private readonly warned = new Set<string>();

  constructor(
    private readonly rank: number,
    private readonly lookups: LookupWriter,
  ) {}

  /** Warns once for each line of the program. */
  warnOfCaller(): void {
    if (this.looksLeft-- <= 0) return;
    const line = new Site().line ?? 'the end of main or of an async handler,';
    if (this.warned.has(line) || this.warned.size >= MAX_WARNINGS) return;
    this.warned.add(line);
    if (!isMuted()) this.lookups.note(NoteKind.Unrecorded, `the callback at ${line}`);
    const what = isMuted()
      ? 'inside external() or a reducer, which a replay does not run in the same way. Move it out.'
      : 'from a callback that the recording does not order, so a replay may diverge. ' +
        'Wrap what it waits for in external().';
    writeSync(
      2,
      `inuk: warning: rank ${this.rank} uses the library, or what it orders, at ${line} ${what}\n`,
    );
  }
}
