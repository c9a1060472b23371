import { describe, failure, isStackOverflow, stackTooSmall } from '../base/errors.js';
import { maxDepth } from '../base/limits.js';
import {
  ARRAY_BUFFER,
  arrayKindOf,
  DATA_VIEW,
  elementBytes,
  isDetached,
  isGone,
  NOT_AN_ARRAY,
} from './arrays.js';
import { type Binary, writeBinaries } from './binaries.js';
import { ByteWriter } from './bytes.js';
import { classOf, type RegisteredClass, registeredClasses } from './classes.js';
import { builtInTypeOf, isPlatformObject } from './classify.js';
import { MIN_NUMBER_LIST, writeNumberList } from './number-lists.js';
import { knownShape, MAX_SHAPES_PER_MESSAGE, newShape } from './shapes.js';
import { ERROR_CLASSES, type Sharing, Tag, TRAVEL, type Traveller } from './tags.js';

/** Thrown for a value that cannot be sent. Each enclosing level adds its key to `path`. */
class Unsendable {
  readonly path: string[] = [];
  constructor(readonly what: string) {}
}

function addToPath(thrown: unknown, step: string): unknown {
  if (thrown instanceof Unsendable) thrown.path.push(step);
  return thrown;
}

function stepTo(key: string): string {
  if (/^\d+$/.test(key)) return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

export interface EncodeOptions {
  /** Sends undefined for what cannot be sent, instead of throwing. */
  readonly lenient?: boolean;
  readonly sharing?: Sharing;
  /** Writes every key with its value, and no shape or number list: recordings of format 1 have none. */
  readonly isForRecording?: boolean;
}

// Up to this many objects, searching a list is quicker than making a Map.
const FEW_OBJECTS = 16;

// A message with more new shapes than this is likely made of dictionaries.
const MAX_NEW_SHAPES = 16;
/** A tag and a double, or a tag and the longest count. */
const MAX_SCALAR_BYTES = 9;

/** Counts this thread's encodings, to give each a number. */
let encodings = 0;

/** Writes a value so that it arrives as `structuredClone` would give it. */
export class Encoder {
  readonly out = new ByteWriter();
  private readonly maxDepth = maxDepth();
  private few: object[] = [];
  private many: Map<object, number> | undefined = undefined;
  /**
   * The instances whose `encode` results are being written. Those results cannot refer back to
   * them.
   */
  private beingEncoded: Set<object> | undefined = undefined;
  private binaries: Binary[] = [];
  private data = -1;
  private encoding = 0;
  private shapesWritten = 0;
  private newShapesLeft = 0;
  private options: EncodeOptions | undefined = undefined;

  /**
   * Encodes `value` into `out`, which the caller must reset afterwards. If `parts` is given, large
   * arrays are added to it instead of being copied.
   */
  encode(value: unknown, parts: ArrayBufferView[] | undefined, options?: EncodeOptions): void {
    const { out } = this;
    this.options = options;
    this.encoding = ++encodings;
    this.shapesWritten = 0;
    this.newShapesLeft = MAX_NEW_SHAPES;
    out.length = 4;
    try {
      this.value(value, 0);
      out.memory.words[0] = this.binaries.length > 0 ? out.length : 0;
      if (this.binaries.length > 0) writeBinaries(out, this.binaries, this.data, parts);
    } catch (thrown) {
      if (isStackOverflow(thrown)) throw stackTooSmall();
      if (thrown instanceof RangeError && thrown.message.startsWith('Map maximum'))
        throw failure('ERR_TOO_LARGE', 'this value has too many objects. Send it in pieces.');
      if (!(thrown instanceof Unsendable)) throw thrown;
      const path = `value${thrown.path.toReversed().join('')}`;
      throw failure('ERR_NOT_CLONEABLE', `${path} is ${thrown.what}, which cannot be sent.`);
    } finally {
      this.few = [];
      this.many = this.beingEncoded = undefined;
      if (this.binaries.length > 0) this.binaries = [];
      this.data = -1;
    }
  }

  private value(value: unknown, depth: number): void {
    const { out } = this;
    const at = out.length;
    if (at + MAX_SCALAR_BYTES > out.bytes.length) out.grow(at + MAX_SCALAR_BYTES);
    const { bytes } = out;
    out.length = at + 1;
    if (typeof value === 'number') {
      if (value >>> 0 === value && (value !== 0 || 1 / value > 0)) {
        bytes[at] = Tag.Natural;
        let rest = value;
        for (; rest >= 128; rest >>>= 7) bytes[out.length++] = rest | 128;
        bytes[out.length++] = rest;
      } else {
        bytes[at] = Tag.Double;
        out.memory.view.setFloat64(at + 1, value, true);
        out.length += 8;
      }
    } else if (typeof value === 'string') {
      bytes[at] = Tag.String;
      out.string(value);
    } else if (typeof value === 'boolean') {
      bytes[at] = value ? Tag.True : Tag.False;
    } else if (value === undefined || value === null) {
      bytes[at] = value === null ? Tag.Null : Tag.Undefined;
    } else {
      out.length = at;
      // The dispatch is inline, since a method for it would cost a stack frame at each level of
      // nesting.
      if (typeof value !== 'object') this.rarePrimitive(value);
      else if (!this.isNew(value, ++depth)) return;
      else if (registeredClasses.size > 0 && this.registered(value, depth)) return;
      else if (Array.isArray(value)) this.array(value, depth);
      else if (Object.getPrototypeOf(value) === Object.prototype) this.plain(value, depth);
      else this.instance(value, depth);
    }
  }

  private rarePrimitive(value: unknown): void {
    const { out } = this;
    if (typeof value === 'bigint') {
      out.byte(Tag.BigInt);
      out.string(value.toString(16));
    } else {
      if (!this.options?.lenient) throw new Unsendable(`a ${typeof value}`);
      out.byte(Tag.Undefined);
    }
  }

  private plain(object: object, depth: number): void {
    const { out } = this;
    const keys = Object.keys(object);
    const shape =
      this.options?.isForRecording || this.shapesWritten === MAX_SHAPES_PER_MESSAGE
        ? undefined
        : (knownShape(keys) ?? (this.newShapesLeft-- > 0 ? newShape(keys) : undefined));
    if (shape === undefined) return this.properties(Tag.Object, object, depth, keys);
    if (shape.writtenIn === this.encoding) {
      out.bytes[out.length++] = Tag.KnownShape;
      out.bytes[out.length++] = shape.number;
    } else {
      shape.writtenIn = this.encoding;
      shape.number = this.shapesWritten++;
      out.bytes[out.length++] = Tag.NewShape;
      out.reserve(shape.bytes.length);
      out.bytes.set(shape.bytes, out.length);
      out.length += shape.bytes.length;
    }
    let i = 0;
    try {
      for (; i < keys.length; i++) {
        const value = (object as Record<string, unknown>)[keys[i]];
        this.value(value, depth);
        if (depth === 1 && keys[i] === 'data') this.noteData(value);
      }
    } catch (thrown) {
      throw addToPath(thrown, stepTo(keys[i]));
    }
  }

  /** Call once the `data` property of the whole value has been written. */
  private noteData(value: unknown): void {
    if (arrayKindOf(value) !== NOT_AN_ARRAY)
      this.data = this.binaries.findLastIndex(({ view }) => view === value);
  }

  /**
   * Rejects an object, or in lenient mode writes a placeholder that takes up the object's number.
   */
  private refuse(what: string): void {
    if (!this.options?.lenient) throw new Unsendable(what);
    this.list(Tag.Omitted, [], 0);
  }

  /**
   * Numbers a new object and returns true. For one seen before, writes a back-reference instead.
   */
  private isNew(value: object, depth: number): boolean {
    const index = this.many ? (this.many.get(value) ?? -1) : this.few.indexOf(value);
    if (index >= 0) {
      if (this.beingEncoded?.has(value))
        throw new Unsendable('a cycle through what `encode` has given');
      this.out.byte(Tag.Again);
      this.out.count(index);
      return false;
    }
    if (depth > this.maxDepth) {
      throw failure(
        'ERR_TOO_DEEP',
        `this value is nested more than ${this.maxDepth} levels deep. INUK_MAX_DEPTH allows more.`,
      );
    }
    if (this.many) this.many.set(value, this.many.size);
    else if (this.few.push(value) > FEW_OBJECTS) {
      this.many = new Map(this.few.map((object, number) => [object, number]));
    }
    return true;
  }

  private properties(tag: number, object: object, depth: number, keys = Object.keys(object)): void {
    this.out.byte(tag);
    if (tag === Tag.KeyedArray) this.out.count((object as unknown[]).length);
    this.out.count(keys.length);
    let i = 0;
    try {
      for (; i < keys.length; i++) {
        const value = (object as Record<string, unknown>)[keys[i]];
        this.out.string(keys[i]);
        this.value(value, depth);
        if (depth === 1 && keys[i] === 'data') this.noteData(value);
      }
    } catch (thrown) {
      throw addToPath(thrown, stepTo(keys[i]));
    }
  }

  private array(array: unknown[], depth: number): void {
    // Unlike Object.keys, this makes no string for each index. Holes can hide as many extra keys.
    const items = Object.values(array);
    const dense =
      items.length === array.length &&
      (!array.includes(undefined) || Object.keys(array).at(-1) === String(array.length - 1));
    const isLong = dense && items.length >= MIN_NUMBER_LIST && !this.options?.isForRecording;
    if (isLong && writeNumberList(this.out, items)) return;
    if (dense) this.list(Tag.DenseArray, items, depth);
    else this.properties(Tag.KeyedArray, array, depth);
  }

  private list(tag: number, items: unknown[], depth: number): void {
    this.out.byte(tag);
    this.out.count(items.length);
    let i = 0;
    try {
      for (; i < items.length; i++) this.value(items[i], depth);
    } catch (thrown) {
      if (tag === Tag.DenseArray) throw addToPath(thrown, `[${i}]`);
      if (tag === Tag.Set) throw addToPath(thrown, `.values()[${i}]`);
      throw addToPath(thrown, `.${i % 2 === 0 ? 'keys' : 'values'}()[${i >> 1}]`);
    }
  }

  /** Writes an instance of a registered class, and tells whether the value is one. */
  private registered(value: object, depth: number): boolean {
    const type = classOf(value);
    if (type === undefined) return false;
    this.out.byte(type.encode ? Tag.EncodedInstance : Tag.Instance);
    this.out.string(type.name);
    if (type.encode) this.state(type, value, depth);
    else if (Array.isArray(value)) this.array(value, depth);
    else this.instance(value, depth);
    // An object, an array and an error have been written with all their fields.
    if (!type.encode) {
      const hasMore = !Array.isArray(value) && !/^(Object|Error)$/.test(builtInTypeOf(value));
      this.properties(Tag.Object, value, depth, hasMore ? Object.keys(value) : []);
    }
    return true;
  }

  private state({ name, encode }: RegisteredClass, value: object, depth: number): void {
    (this.beingEncoded ??= new Set()).add(value);
    try {
      this.value(encode!(value), depth);
    } catch (thrown) {
      throw addToPath(thrown, `<encode of ${name}>`);
    }
    this.beingEncoded.delete(value);
  }

  private instance(value: object, depth: number): void {
    const sharing = this.options?.sharing;
    if (ArrayBuffer.isView(value)) {
      const arrayKind = arrayKindOf(value);
      const kind = arrayKind === NOT_AN_ARRAY ? DATA_VIEW : arrayKind;
      if (!sharing?.passesBufferOf(value)) return this.binary(kind, value);
      const length = value.byteLength / elementBytes(kind);
      return this.list(Tag.SharedView, [value.buffer, kind, value.byteOffset, length], depth);
    }
    if (TRAVEL in value) {
      const travel = (value as Traveller)[TRAVEL](sharing);
      return typeof travel === 'string'
        ? this.refuse(travel)
        : this.list(Tag.Traveller, [...travel], depth);
    }
    if (sharing?.passes(value))
      return this.list(Tag.Traveller, ['buffer', sharing.add(value)], depth);
    if (isPlatformObject(value))
      return this.refuse(
        `${describe(value)} (passed only by a spawn on its own rank, or a pool of threads)`,
      );
    const type = builtInTypeOf(value);
    switch (type) {
      case 'Map': {
        const items: unknown[] = [];
        Map.prototype.forEach.call(value, (item, key) => items.push(key, item));
        return this.list(Tag.Map, items, depth);
      }
      case 'Set':
        return this.list(Tag.Set, [...Set.prototype.values.call(value)], depth);
      case 'Date':
        return this.list(Tag.Date, [Date.prototype.getTime.call(value)], depth);
      case 'RegExp':
        return this.list(Tag.RegExp, [(value as RegExp).source, (value as RegExp).flags], depth);
      case 'Number':
      case 'String':
      case 'Boolean':
      case 'BigInt':
        return this.list(Tag.Boxed, [value.valueOf()], depth);
      case 'ArrayBuffer':
        if (isDetached(value as ArrayBuffer)) return this.refuse('a detached ArrayBuffer');
        return this.binary(ARRAY_BUFFER, new DataView(value as ArrayBuffer));
      case 'SharedArrayBuffer':
        return this.refuse('a SharedArrayBuffer (shared only by a spawn on its own rank)');
      case 'DOMException': {
        const { message, name, stack } = value as DOMException;
        return this.list(Tag.DomException, [message, name, stack], depth);
      }
      case 'Error':
        return this.error(value as Error, depth);
      case 'Object':
        return this.properties(Tag.Object, value, depth);
      default:
        return this.refuse(`a ${type}`);
    }
  }

  private binary(kind: number, view: ArrayBufferView): void {
    if ((kind === DATA_VIEW || view.byteLength === 0) && isGone(view)) {
      return this.refuse('a view of a detached or shrunk ArrayBuffer');
    }
    this.out.byte(Tag.Binary);
    this.binaries.push({ kind, view });
  }

  private error(error: Error, depth: number): void {
    let index = ERROR_CLASSES.findIndex((type) => error instanceof type);
    // An error of another realm is an instance of none of ours.
    if (index < 0) index = ERROR_CLASSES.findIndex((type) => type.name === error.name);
    if (index < 0) index = ERROR_CLASSES.length - 1;
    const keys = new Set(Object.getOwnPropertyNames(error));
    if (error.name !== ERROR_CLASSES[index].prototype.name) keys.add('name');
    if (error.message !== '') keys.add('message');
    this.out.byte(Tag.Error);
    this.out.byte(index);
    this.out.count(keys.size);
    for (const key of keys) {
      this.out.string(key);
      this.out.byte(Object.prototype.propertyIsEnumerable.call(error, key) ? 1 : 0);
      try {
        this.value(Reflect.get(error, key), depth);
      } catch (thrown) {
        throw addToPath(thrown, stepTo(key));
      }
    }
  }
}

/** A value as one run of bytes, which `decodeBytes` reads. */
export function encodeBytes(value: unknown, options?: EncodeOptions): Uint8Array {
  const encoder = new Encoder();
  encoder.encode(value, undefined, options);
  return encoder.out.written();
}
