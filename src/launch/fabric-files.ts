import { readdirSync, rmSync } from 'node:fs';

const FOLDER = '/dev/shm';

/** libfabric's provider shm names a file of 16 MiB after each process, which a killed one leaves behind. */
export function removeFabricFiles(pid: number): void {
  const pattern = RegExp(`^${pid}:${process.getuid!()}:\\d+$`);
  try {
    for (const name of readdirSync(FOLDER)) if (pattern.test(name)) rmSync(`${FOLDER}/${name}`);
  } catch {
    // A system without the folder has no such files.
  }
}
