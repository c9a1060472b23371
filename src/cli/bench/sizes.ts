const GIVEN = process.argv.slice(2).map(Number);
/** Of the messages of a ping-pong, in bytes. */
export const SIZES = GIVEN.length > 0 ? GIVEN : [8, 1 << 10, 1 << 16, 1 << 18, 1 << 20, 4 << 20];

/** Enough for a batch to take milliseconds. */
export function roundsFor(bytes: number, transport: string): number {
  const rounds = bytes >= 1 << 20 ? 100 : bytes >= 1 << 16 ? 500 : 4000;
  return transport === 'ws' ? rounds / 10 : rounds;
}
