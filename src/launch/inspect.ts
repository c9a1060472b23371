// Makes one rank of a job wait for a debugger.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { failure, messageOf } from '../base/errors.js';
import type { Plan } from './plan.js';

export const INSPECT_PORT = 9229;

/** Throws if the port is in use. Node would only print a warning, and run on without a debugger. */
export async function checkPortIsFree(port: number): Promise<void> {
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch (error) {
    throw failure(
      'ERR_LAUNCH',
      `a debugger cannot attach: ${messageOf(error)}. Give another --inspect-port.`,
    );
  }
  await once(server.close(), 'close');
}

export function withInspector(plan: Plan, inspected: number | undefined, port: number): Plan {
  const flag = `--inspect-brk=127.0.0.1:${port}`;
  return {
    ...plan,
    argvOf: (rank, locate) => [...(rank === inspected ? [flag] : []), ...plan.argvOf(rank, locate)],
  };
}
