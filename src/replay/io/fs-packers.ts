// Packers for the classes that `fs` returns: Stats, BigIntStats, StatFs and Dirent.
import fs, { Dirent } from 'node:fs';
import { addPacker } from '../results.js';

const { UV_DIRENT_UNKNOWN = 0, ...CONSTANTS } = fs.constants as Record<string, number>;
const DIRENT_TYPES = {
  isFile: 'FILE',
  isDirectory: 'DIR',
  isSymbolicLink: 'LINK',
  isFIFO: 'FIFO',
  isSocket: 'SOCKET',
  isCharacterDevice: 'CHAR',
  isBlockDevice: 'BLOCK',
} as const;
const TIMES = ['atime', 'mtime', 'ctime', 'birthtime'];

/** Node exports only one of these classes, so each is taken from an instance. */
const SAMPLES: Record<string, () => object> = {
  Stats: () => fs.statSync('/'),
  BigIntStats: () => fs.statSync('/', { bigint: true }),
  StatFs: () => fs.statfsSync('/'),
};

function addFieldsPacker(name: string, sample: () => object): void {
  let prototype: object | undefined;
  addPacker<Record<string, unknown>>(name, {
    handles: (value) => value.constructor?.name === name,
    pack: (value) => ({ ...value }),
    unpack(fields: Record<string, unknown>) {
      const copy = Object.create((prototype ??= Object.getPrototypeOf(sample())));
      Object.assign(copy, fields);
      // Later versions of Node make the dates on demand, and so may not have recorded them.
      for (const time of TIMES) {
        if (`${time}Ms` in copy && !(time in copy))
          copy[time] = new Date(Math.round(Number(copy[`${time}Ms`])));
      }
      return copy;
    },
  });
}

export function addFilePackers(): void {
  for (const [name, sample] of Object.entries(SAMPLES)) addFieldsPacker(name, sample);
  addPacker<Dirent>('Dirent', {
    handles: (value) => value instanceof Dirent,
    pack(entry) {
      const [, type] = Object.entries(DIRENT_TYPES).find(([is]) => entry[is as 'isFile']()) ?? [];
      return [entry.name, CONSTANTS[`UV_DIRENT_${type}`] ?? UV_DIRENT_UNKNOWN, entry.parentPath];
    },
    unpack: (args: unknown[]) => Reflect.construct(Dirent, args) as Dirent,
  });
}
