import { spawnSync } from 'node:child_process';

export const IS_ROOT = process.getuid() === 0;

export function pathOf(command) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const { stdout } = spawnSync('sh', ['-c', `command -v ${command}`], { env, encoding: 'utf8' });
  return stdout.trim() || undefined;
}

/** Whether all of these commands are installed. */
export function has(...commands) {
  return commands.every(pathOf);
}
