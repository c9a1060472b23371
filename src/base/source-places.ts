// A small source map for a page's script. The launcher makes the table, and the page reads it.

export interface SourcePlaces {
  readonly files: string[];
  /** By line of the script, for each word in it: its column, and its file, line and column in the source. */
  readonly lines: Record<number, number[][]>;
}

const IN_SCRIPT = /https?:\/\/[^\s()@]*\/program\.js(?:\?token=\w+)?:(\d+):(\d+)/;

/** Names the program's own frames by their source, and leaves out the other frames of the script. */
export function withSourceLines(stack: string, { files, lines }: SourcePlaces): string {
  const mapFrame = (frame: string): string[] => {
    const found = IN_SCRIPT.exec(frame);
    if (!found) return [frame];
    const words = lines[Number(found[1])];
    if (!words) return [];
    const [, file, line, column] =
      words.findLast(([start]) => start <= Number(found[2])) ?? words[0];
    return [frame.replace(found[0], () => `${files[file]}:${line}:${column}`)];
  };
  return stack.split('\n').flatMap(mapFrame).join('\n');
}
