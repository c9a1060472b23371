import { spawnSync } from 'node:child_process';

export const IS_ROOT = process.getuid() === 0;

/** Whether all of these commands are installed. */
export function has(...commands) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  return commands.every(
    (name) => spawnSync('sh', ['-c', `command -v ${name}`], { env }).status === 0,
  );
}
