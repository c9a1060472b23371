/** Node queues what a full pipe will not take, and loses it at exit or while a thread blocks. */
export function makeOutputBlocking(): void {
  for (const stream of [process.stdout, process.stderr]) {
    const handle = Reflect.get(stream, '_handle') as
      { setBlocking?(on: boolean): void } | undefined;
    handle?.setBlocking?.(true);
  }
}
