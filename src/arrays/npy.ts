// Saves and loads arrays as .npy files. Each rank reads or writes one stretch of the file, in chunks,
// whose elements it moves by one-sided access. For blocks of rows that stretch is about its own part.
import { type Group, InuktitutError, type NumericArray } from 'inuktitut';
import { type DistributedArray, layoutFor, LocalArray } from './array.js';
import type { Span } from './axis.js';
import { agree, allOrNone, checkOptions, failure, invalid } from './checks.js';
import { inOrder } from './order.js';
import { checkGroup, Core, coreOf } from './core.js';
import { type ArrayType, type Cells, checkType } from './elements.js';
import { LAYOUT_OPTIONS, type LayoutOptions, productOf, stridesOf } from './layout.js';
import { badFile, type Header, MAX_HEADER_BYTES, readHeader, writeHeader } from './npy-header.js';
import { access } from './section.js';

/** The options of {@linkcode loadArray}. */
export interface LoadOptions<A extends NumericArray> extends LayoutOptions {
  /** The type that the file must have. Default: whichever it has. */
  type?: ArrayType<A>;
}

type FileSystem = typeof import('node:fs');

const OWNER_MAY_WRITE = 0o600;
const CHUNK_BYTES = 4 << 20;

/** Runs a file operation, and turns a system error into an ERR_ARRAY_FILE that names the file. */
function onFile<T>(path: string, doing: string, action: (fs: FileSystem) => T): T {
  if (typeof process === 'undefined')
    throw failure(
      'ERR_UNSUPPORTED',
      'a browser has no files, so its group cannot save or load an array.',
    );
  if (typeof path !== 'string' || path === '')
    throw invalid('the path', 'the name of a file', path);
  try {
    return action(process.getBuiltinModule('node:fs'));
  } catch (error) {
    if (error instanceof InuktitutError) throw error;
    throw new InuktitutError(
      'ERR_ARRAY_FILE',
      `${path} cannot be ${doing}: ${(error as Error).message}.`,
      { cause: error },
    );
  }
}

interface Chunk {
  readonly spans: Span[][];
  readonly stride: number[];
  readonly cells: Cells;
  readonly bytes: Buffer;
  /** The chunk's offset in the file, in bytes from the end of the header. */
  readonly position: number;
}

/** Yields the chunks of the file that this rank reads or writes. They all share one buffer. */
function* chunksOf({ layout, group, type }: Core, isFortran: boolean): Generator<Chunk> {
  const inFile = <T>(list: readonly T[]): T[] => (isFortran ? list.toReversed() : [...list]);
  const shape = inFile(layout.shape);
  const [total, stride] = [productOf(shape), stridesOf(shape)];
  const most = Math.min(CHUNK_BYTES / type.BYTES_PER_ELEMENT, Math.ceil(total / group.size));
  // A chunk has one index in the dimensions before this one, and all of those after it.
  const axis = stride.findIndex((length) => length <= most);
  const buffer = new type(most);
  for (let first = 0, count; first < total; first += count * stride[axis]) {
    const index = shape.map((length, each) => Math.floor(first / stride[each]) % length);
    count = Math.min(Math.floor(most / stride[axis]), shape[axis] - index[axis]);
    const cells = buffer.subarray(0, count * stride[axis]);
    if (Math.floor(((first + cells.length / 2) / total) * group.size) !== group.rank) continue;
    const counts = shape.map((length, each) => (each < axis ? 1 : each === axis ? count! : length));
    yield {
      spans: inFile(
        counts.map((length, each) => [{ first: index[each], count: length, step: 1, at: 0 }]),
      ),
      stride: inFile(stridesOf(counts)),
      cells,
      bytes: Buffer.from(cells.buffer, 0, cells.byteLength),
      position: first * type.BYTES_PER_ELEMENT,
    };
  }
}

function writeAll(fs: FileSystem, file: number, bytes: Uint8Array, position: number): void {
  for (let done = 0; done < bytes.length;)
    done += fs.writeSync(file, bytes, done, bytes.length - done, position + done);
}

/** Reads until `bytes` is full or the file ends, and returns how many bytes were read. */
function readAll(fs: FileSystem, file: number, bytes: Uint8Array, position: number): number {
  let done = 0;
  for (let count = 1; count > 0 && done < bytes.length; done += count)
    count = fs.readSync(file, bytes, done, bytes.length - done, position + done);
  return done;
}

async function writePart(
  core: Core,
  path: string,
  draft: string,
  headerBytes: number,
): Promise<void> {
  const file = onFile(path, 'written', (fs) => {
    if (!fs.existsSync(draft))
      throw badFile(path, 'is on a file system that this rank does not share with rank 0');
    return fs.openSync(draft, 'r+');
  });
  try {
    for (const { spans, stride, cells, bytes, position } of chunksOf(core, false)) {
      await access(core, 'get', spans, cells, stride);
      onFile(path, 'written', (fs) => writeAll(fs, file, bytes, headerBytes + position));
    }
    onFile(path, 'written', (fs) => fs.fsyncSync(file));
  } finally {
    onFile(path, 'written', (fs) => fs.closeSync(file));
  }
}

/**
 * Collective. Writes an array as a `.npy` file, on a file system that the members share. An earlier
 * file stays whole until the new one is complete.
 *
 * @throws `ERR_ARRAY_FILE` if the file cannot be written.
 * @example
 * await using ones = await createArray(world, Int16Array, [3, 5]);
 * await saveArray(ones.fill(1), 'ones.npy');
 * await using again = await loadArray(world, 'ones.npy', { type: Int16Array });
 * console.log(await again.reduce('sum'));
 * // prints: 15
 */
export async function saveArray<A extends NumericArray>(
  array: DistributedArray<A>,
  path: string,
): Promise<void> {
  const core = coreOf('the array', array);
  const { group } = core;
  const header = writeHeader(core.type, core.layout.shape);
  const onFirst = async <T>(action: (fs: FileSystem) => T): Promise<T | undefined> => {
    const act = (): T | undefined =>
      onFile(path, 'written', (fs) => (group.rank === 0 ? action(fs) : undefined));
    return (await agree(group, 'saveArray', () => [act(), { array: core.id, path }]))[0];
  };
  await inOrder(group, async () => {
    const { target, draft } = await group.broadcast(await onFirst((fs) => namesFor(fs, path)));
    try {
      await onFirst((fs) => {
        // The new file is as private as the file that it replaces, from the start.
        const mode = fs.statSync(target, { throwIfNoEntry: false })?.mode;
        fs.writeFileSync(draft, header, { flag: 'wx', mode: mode && mode | OWNER_MAY_WRITE });
      });
      await allOrNone(group, 'saveArray', writePart(core, path, draft, header.length));
      await onFirst((fs) => fs.renameSync(draft, target));
    } catch (error) {
      // A failure to remove the draft is ignored, since the original error says more.
      await onFirst((fs) => fs.rmSync(draft, { force: true })).catch(() => {});
      throw error;
    }
  });
}

/**
 * Returns the file to replace, and a temporary name beside it. If `path` is a symbolic link, its
 * target is replaced and the link stays.
 */
function namesFor(fs: FileSystem, path: string): { target: string; draft: string } {
  const isLink =
    fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() && fs.existsSync(path);
  const target = isLink ? fs.realpathSync(path) : path;
  // The suffix must fit in the 255 bytes of a name.
  const stem = target.replace(/([^/]{0,56})[^/]*$/u, '$1');
  return { target, draft: `${stem}.${Math.random().toString(36).slice(2, 10)}.partial` };
}

function checkFile(fs: FileSystem, file: number, path: string, wanted: unknown): Header {
  const { size } = fs.fstatSync(file);
  const start = new Uint8Array(Math.min(size, MAX_HEADER_BYTES));
  const header = readHeader(path, start.subarray(0, readAll(fs, file, start, 0)));
  const needed = header.bytes + productOf(header.shape) * header.type.BYTES_PER_ELEMENT;
  if (size < needed)
    throw badFile(
      path,
      `is truncated: its shape [${header.shape.join(', ')}] needs ${needed} bytes, and it has ${size}`,
    );
  if (wanted !== undefined && checkType(wanted) !== header.type)
    throw badFile(path, `has the type ${header.type.name}, and not ${checkType(wanted).name}`);
  return header;
}

async function readPart(core: Core, path: string, file: number, header: Header): Promise<void> {
  const width = core.type.BYTES_PER_ELEMENT;
  for (const { spans, stride, cells, bytes, position } of chunksOf(core, header.isFortran)) {
    if (
      onFile(path, 'read', (fs) => readAll(fs, file, bytes, header.bytes + position)) < bytes.length
    )
      throw badFile(path, 'has been truncated while it was read');
    if (header.needsSwap && width > 1) bytes[`swap${8 * width}` as 'swap64']();
    await access(core, 'put', spans, cells, stride);
  }
}

/**
 * Collective. Reads a `.npy` file into a new array, whose layout the options give as for
 * `createArray`. NumPy's booleans become a Uint8Array.
 *
 * @throws `ERR_ARRAY_FILE` if the file is missing or truncated, or has a type that is not supported
 * or not the one asked for.
 */
export async function loadArray<A extends NumericArray = NumericArray>(
  group: Group,
  path: string,
  options: LoadOptions<A> = {},
): Promise<DistributedArray<A>> {
  checkGroup(group);
  return inOrder(group, async () => {
    let file: number | undefined, header: Header | undefined, core: Core | undefined;
    try {
      core = await Core.create(group, 'loadArray', () => {
        checkOptions('loadArray', options, [...LAYOUT_OPTIONS, 'type']);
        const { type, ...layout } = options;
        header = onFile(path, 'read', (fs) =>
          checkFile(fs, (file = fs.openSync(path, 'r')), path, type),
        );
        return [header.type, layoutFor(group, 'loadArray', header.shape, layout), { path }];
      });
      await allOrNone(group, 'loadArray', readPart(core, path, file!, header!));
      return new LocalArray(core) as unknown as DistributedArray<A>;
    } catch (error) {
      await core?.free();
      throw error;
    } finally {
      if (file !== undefined) onFile(path, 'read', (fs) => fs.closeSync(file!));
    }
  });
}
