import { join } from 'node:path';
import { launch } from 'inuktitut';
import { expect, test } from 'vitest';

// Each starts a Worker. KILL_CYCLES=1000 takes two minutes.
const CYCLES = Number(process.env.KILL_CYCLES ?? 90);

test(
  `the addon survives ${CYCLES} threads being killed in mid-operation`,
  { timeout: 480_000 },
  async ({ signal }) => {
    const program = join(import.meta.dirname, 'kill-program.js');
    for (const transport of ['shm', 'tcp']) {
      const [{ descriptors, threads }] = await launch(program, {
        ranks: 2,
        transport,
        args: [String(CYCLES / 2)],
        signal,
      });
      expect(descriptors).toBeLessThan(150);
      expect(threads).toBeLessThan(40);
    }
  },
);
