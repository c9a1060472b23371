// The header of NumPy's .npy files, in versions 1 to 3.
import { failure } from './checks.js';
import { type CellsType, TYPES } from './elements.js';
import { MAX_DIMENSIONS } from './layout.js';

const MAGIC = '\x93NUMPY';
/** NumPy pads its headers to this. */
const ALIGNMENT = 64;
/**
 * @internal The longest header that is read. Only a file of records, which is not supported, has a
 * longer one.
 */
export const MAX_HEADER_BYTES = 1 << 16;

const IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;
const LETTERS = new Map(
  Object.entries({
    d: 'f8',
    f: 'f4',
    b: 'i1',
    h: 'i2',
    i: 'i4',
    q: 'i8',
    B: 'u1',
    H: 'u2',
    I: 'u4',
    Q: 'u8',
    '?': 'b1',
    bool: 'b1',
  }),
);
const UNSUPPORTED: Record<string, string> = {
  c: 'complex numbers',
  f: 'floats of another width than 32 or 64 bits',
  m: 'time spans',
  M: 'dates',
  O: 'Python objects',
  S: 'strings',
  U: 'strings',
  V: 'raw bytes',
};

/** @internal */
export interface Header {
  readonly type: CellsType;
  readonly shape: readonly number[];
  readonly isFortran: boolean;
  readonly needsSwap: boolean;
  /** Where the elements start. */
  readonly bytes: number;
}

/** @internal */
export function badFile(path: string, why: string): Error {
  return failure('ERR_ARRAY_FILE', `${path} ${why}.`);
}

/** @internal */
export function writeHeader(type: CellsType, shape: readonly number[]): Uint8Array {
  const order = type.BYTES_PER_ELEMENT === 1 ? '|' : IS_LITTLE_ENDIAN ? '<' : '>';
  const name = Object.keys(TYPES).find((each) => TYPES[each] === type);
  const text = `{'descr': '${order}${name}', 'fortran_order': False, 'shape': (${shape.join(', ')}${shape.length === 1 ? ',' : ''}), }`;
  const before = MAGIC.length + 4;
  const length = Math.ceil((before + text.length + 1) / ALIGNMENT) * ALIGNMENT - before;
  const whole = `${MAGIC}\x01\x00${String.fromCharCode(length & 255, length >> 8)}${text.padEnd(length - 1)}\n`;
  return Uint8Array.from(whole, (letter) => letter.charCodeAt(0));
}

/** NumPy itself writes a kind and a width, such as f8. It also reads these other spellings. */
function codeOf(name: string): string {
  const [, kind, bits] = /^(float|int|uint)(8|16|32|64)$/.exec(name) ?? [];
  if (kind) return `${kind[0]}${Number(bits) / 8}`;
  return LETTERS.get(name) ?? name;
}

function textOf(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
}

/** @internal `start` holds the first MAX_HEADER_BYTES of the file, or all of it. */
export function readHeader(path: string, start: Uint8Array): Header {
  const magic = textOf(start.subarray(0, MAGIC.length));
  if (magic.startsWith('PK'))
    throw badFile(path, 'is a zip archive, as numpy.savez writes. Unpack it, or use numpy.save');
  if (!MAGIC.startsWith(magic)) throw badFile(path, 'is no .npy file: it does not start as one');
  const cut = (): Error =>
    badFile(path, `is truncated: it ends within its header, after ${start.length} bytes`);
  const [major, minor] = start.subarray(MAGIC.length);
  const before = major === 1 ? 10 : 12;
  if (start.length < before) throw cut();
  if (major < 1 || major > 3 || minor !== 0)
    throw badFile(
      path,
      `has version ${major}.${minor} of the format, and only 1.0 to 3.0 are known`,
    );
  const view = new DataView(start.buffer, start.byteOffset);
  const bytes = before + (major === 1 ? view.getUint16(8, true) : view.getUint32(8, true));
  if (bytes > start.length && start.length < MAX_HEADER_BYTES) throw cut();

  const text = textOf(start.subarray(before, bytes));
  const field = (name: string, value: string): string | undefined =>
    RegExp(`['"]${name}['"]\\s*:\\s*${value}`).exec(text)?.[1];
  if (field('descr', '(\\[)'))
    throw badFile(
      path,
      'holds records with named fields, which is no supported type. Save each field by itself',
    );
  const descr = field('descr', `['"]([^'"]*)['"]`);
  const order = field('fortran_order', '(True|False)');
  // Python 2 wrote an L after each length.
  const lengths = field('shape', '\\(((?:\\s*\\d+L?\\s*,)*(?:\\s*\\d+L?)?\\s*)\\)');
  if (descr === undefined || order === undefined || lengths === undefined || bytes > start.length)
    throw badFile(path, 'has a damaged header');

  const name = codeOf(descr.replace(/^[<>|=]/, ''));
  const type = name === 'b1' ? TYPES.u1 : Object.hasOwn(TYPES, name) ? TYPES[name] : undefined;
  if (!type)
    throw badFile(
      path,
      `holds ${UNSUPPORTED[name[0]] ?? 'elements'} ('${descr}'), which is no supported type`,
    );
  const shape = (lengths.match(/\d+/g) ?? []).map(Number);
  if (shape.length < 1 || shape.length > MAX_DIMENSIONS)
    throw badFile(
      path,
      `has ${shape.length} dimensions, and an array may have 1 to ${MAX_DIMENSIONS}`,
    );
  return {
    type,
    shape,
    isFortran: order === 'True',
    needsSwap: descr[0] === (IS_LITTLE_ENDIAN ? '>' : '<'),
    bytes,
  };
}
