import { fileURLToPath } from 'node:url';
import { COMPILER_FOLDERS } from './loader.js';
import { LIBRARY } from './places.js';

const NOT_THE_PROGRAM = ['node:', LIBRARY.href, fileURLToPath(LIBRARY), ...COMPILER_FOLDERS];
const MAX_FRAMES = 40;

/** Whether a line of a stack is a frame of Node or of this library. */
export function isOwnFrame(line: string): boolean {
  return /^\s+at /.test(line) && NOT_THE_PROGRAM.some((place) => line.includes(place));
}

/** Captures the stack at its construction. The stack is formatted only when `line` is read. */
export class Site {
  declare private readonly stack: string;

  constructor() {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = MAX_FRAMES;
    Error.captureStackTrace(this);
    Error.stackTraceLimit = limit;
  }

  /** The innermost place in the program, as file:line:column. */
  get line(): string | undefined {
    const frames = String(this.stack).split('\n');
    const frame = frames.find((each) => /^\s+at .*:\d+:\d+\)?$/.test(each) && !isOwnFrame(each));
    const place = frame && (/\((.*)\)$/.exec(frame)?.[1] ?? frame.replace(/^\s+at (async )?/, ''));
    return place?.startsWith('file:') ? decodeURIComponent(place.slice('file://'.length)) : place;
  }
}
