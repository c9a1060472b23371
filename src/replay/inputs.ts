// Which kinds of input a recording holds, and what it could not keep.
import { LogReader } from './log/reader.js';
import { Sym } from './log/symbols.js';
import { changesIn, NoteKind, valueOf, VARIABLE_PREFIX } from './lookups.js';
import { type Life, livesOf, logPath } from './recording.js';

/** The inputs of a recording, by kind. Each list holds names only, sorted and without repeats. */
export interface RecordedInputs {
  /** The environment variables that were read and had a value. */
  readonly variables: string[];
  readonly files: string[];
  /** The hosts that were connected to, looked up or listened on. */
  readonly hosts: string[];
  readonly commands: string[];
  /** The recorded functions that name no variable, file, host or command. */
  readonly other: string[];
  readonly unrecorded: string[];
}

function lives(directory: string, ranks: readonly number[]): Life[] {
  return ranks.flatMap((rank) => livesOf(directory, rank));
}

export function notesIn(directory: string, ranks: readonly number[], kind: NoteKind): string[] {
  const keys = lives(directory, ranks).flatMap((life) =>
    [...changesIn(logPath(directory, life, 'lookups'))].map(([key]) => key),
  );
  return [...new Set(keys)]
    .filter((key) => key.startsWith(`${kind} `))
    .map((key) => key.slice(kind.length + 1));
}

function* callsIn(path: string): Generator<string> {
  const log = new LogReader(path);
  let isName = false;
  for (const _ of log.counts()) {
    if (isName && log.type === Sym.Blob) yield new TextDecoder().decode(log.blob);
    isName = log.type === Sym.Name;
  }
}

export function inputsIn(directory: string, ranks: readonly number[]): RecordedInputs {
  const [variables, files, hosts, commands, other] = Array.from(
    { length: 5 },
    () => new Set<string>(),
  );
  for (const life of lives(directory, ranks)) {
    for (const change of changesIn(logPath(directory, life, 'lookups'))) {
      const [key] = change;
      if (/^(os|process)\./.test(key)) other.add(key);
      else if (key.startsWith(VARIABLE_PREFIX) && valueOf(change) !== undefined)
        variables.add(key.slice(VARIABLE_PREFIX.length));
    }
    for (const call of callsIn(logPath(directory, life))) {
      const [, name, subject] = /^(\S+) ?(.*)$/s.exec(call)!;
      if (name.startsWith('fs.')) files.add(subject);
      else if (name === 'spawn') commands.add(subject);
      else if (subject) hosts.add(subject);
      else other.add(name);
    }
  }
  const sorted = (names: Set<string>): string[] => [...names].filter(Boolean).toSorted();
  return {
    variables: sorted(variables),
    files: sorted(files),
    hosts: sorted(hosts),
    commands: sorted(commands),
    other: sorted(other),
    unrecorded: notesIn(directory, ranks, NoteKind.Unrecorded),
  };
}
