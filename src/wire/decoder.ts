import { InuktitutError, isStackOverflow, stackTooSmall } from '../base/errors.js';
import { DATA_VIEW, type NumericArray, viewOf } from './arrays.js';
import { BinaryTable } from './binaries.js';
import { ByteReader, malformed } from './bytes.js';
import { decodeInstance, prototypeNamed } from './classes.js';
import { alignUp, Memory } from './frame.js';
import { readNumberList } from './number-lists.js';
import { type ReadShape, readShape } from './shapes.js';
import { ERROR_CLASSES, type Revive, Tag } from './tags.js';

function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

/** The values of the first four tags, indexed by tag. */
const CONSTANTS = [undefined, null, false, true];

export const NO_PARTS: readonly ArrayBuffer[] = [];

/** Reads what an Encoder wrote at `start`, a multiple of 8. */
export class Decoder {
  readonly table: BinaryTable | undefined;
  private readonly input: ByteReader;
  private objects: unknown[] = [];
  private shapes: ReadShape[] = [];
  private binariesRead = 0;
  private parts = NO_PARTS;
  private inPlace = false;
  private data: NumericArray | null | undefined = undefined;

  constructor(
    private readonly memory: Memory,
    private readonly start: number,
    size: number,
    private readonly revive: Revive,
  ) {
    this.input = new ByteReader(memory.bytes, start, start + size);
    const tableOffset = memory.words[start / 4];
    this.input.at += tableOffset;
    this.table = tableOffset > 0 ? new BinaryTable(this.input, memory) : undefined;
  }

  /**
   * With `inPlace`, arrays may be views of the encoding's memory. `data`, if given, stands in for
   * the typed array in the value's `data` property.
   */
  decode(parts: readonly ArrayBuffer[], inPlace: boolean, data?: NumericArray | null): unknown {
    this.input.at = this.start + 4;
    if (this.objects.length > 0) [this.objects, this.shapes] = [[], []];
    this.binariesRead = 0;
    this.parts = parts;
    this.inPlace = inPlace;
    this.data = data;
    try {
      return this.value();
    } catch (error) {
      if (isStackOverflow(error)) throw stackTooSmall();
      // Any other error comes from a built-in constructor that was given malformed data.
      throw error instanceof InuktitutError ? error : Object.assign(malformed(), { cause: error });
    }
  }

  /** Reads the next value. It is public only so that `ReadShape.read` can call it. */
  value(): unknown {
    const { input } = this;
    const { bytes, at, end } = input;
    if (at >= end) throw malformed();
    const tag = bytes[at];
    input.at = at + 1;
    if (tag === Tag.Natural) return input.count();
    if (tag === Tag.Double) {
      if ((input.at = at + 9) > end) throw malformed();
      return this.memory.view.getFloat64(at + 1, true);
    }
    if (tag === Tag.String) return input.string();
    if (tag <= Tag.True) return CONSTANTS[tag];
    if (tag === Tag.DenseArray) return this.list(this.number([]));
    if (tag === Tag.Binary) return this.number(this.binary());
    return tag === Tag.NewShape || tag === Tag.KnownShape ? this.shaped(tag) : this.rare(tag);
  }

  private shaped(tag: number): object {
    const { input, shapes } = this;
    if (tag === Tag.NewShape) shapes.push(readShape(input, this.memory));
    const shape = shapes[tag === Tag.KnownShape ? input.byte() : shapes.length - 1];
    if (shape === undefined) throw malformed();
    return shape.read(this, this.objects);
  }

  private rare(tag: number): unknown {
    const { input } = this;
    switch (tag) {
      case Tag.Object:
        return this.properties(this.number({}));
      case Tag.BigInt: {
        const digits = input.string();
        return digits[0] === '-' ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.Again: {
        const index = input.count();
        if (index >= this.objects.length) throw malformed();
        return this.objects[index];
      }
      case Tag.KeyedArray: {
        const array = this.number([] as unknown[]);
        array.length = input.count();
        return this.properties(array);
      }
      case Tag.Map: {
        const map = this.number(new Map());
        for (let left = input.count(); left > 0; left -= 2) {
          map.set(this.value(), this.value());
        }
        return map;
      }
      case Tag.Set: {
        const set = this.number(new Set());
        for (let left = input.count(); left > 0; left--) set.add(this.value());
        return set;
      }
      case Tag.Error:
        return this.error();
      case Tag.IntegerList:
      case Tag.DoubleList:
        return this.number(readNumberList(tag, input, this.memory.view));
      case Tag.Instance:
        return this.instance(input.string());
      case Tag.EncodedInstance: {
        const index = this.objects.push(undefined) - 1;
        return (this.objects[index] = decodeInstance(input.string(), this.value()));
      }
      default: {
        const index = this.objects.push(undefined) - 1;
        return (this.objects[index] = this.construct(tag, this.list([])));
      }
    }
  }

  private construct(tag: number, [first, second, third, fourth]: unknown[]): unknown {
    switch (tag) {
      case Tag.Date:
        return new Date(first as number);
      case Tag.RegExp:
        return new RegExp(first as string, second as string);
      case Tag.Boxed:
        return Object(first);
      case Tag.DomException: {
        const exception = new DOMException(first as string, second as string);
        define(exception, 'stack', third, false);
        return exception;
      }
      case Tag.SharedView: {
        const place = [first, third, fourth] as [SharedArrayBuffer, number, number];
        return second === DATA_VIEW ? new DataView(...place) : viewOf(second as number, ...place);
      }
      case Tag.Omitted:
        return undefined;
      case Tag.Traveller:
        return this.revive(first as string, second);
      default:
        throw malformed();
    }
  }

  /** The prototype comes last, so that no setter of the class sees the fields arrive. */
  private instance(name: string): object {
    const value = this.value();
    if (typeof value !== 'object' || value === null || this.input.byte() !== Tag.Object)
      throw malformed();
    return Object.setPrototypeOf(this.properties(value), prototypeNamed(name, value)) as object;
  }

  private number<T>(object: T): T {
    this.objects.push(object);
    return object;
  }

  private properties(object: object): object {
    for (let left = this.input.count(); left > 0; left--) {
      const key = this.input.string();
      const value = this.value();
      if (key === '__proto__') define(object, key, value, true);
      else (object as Record<string, unknown>)[key] = value;
    }
    return object;
  }

  private list(items: unknown[]): unknown[] {
    for (let left = this.input.count(); left > 0; left--) items.push(this.value());
    return items;
  }

  private binary(): unknown {
    const entry = this.table?.entries[this.binariesRead++];
    if (!entry) throw malformed();
    if (this.data !== undefined && entry === this.table!.data) return this.data;
    return this.table!.make(entry, this.parts, this.inPlace);
  }

  private error(): Error {
    const type = ERROR_CLASSES[this.input.byte()];
    if (!type) throw malformed();
    const error = this.number(Reflect.construct(Error, [], type) as Error);
    delete error.stack;
    for (let left = this.input.count(); left > 0; left--) {
      const key = this.input.string();
      const enumerable = this.input.byte() === 1;
      define(error, key, this.value(), enumerable);
    }
    return error;
  }
}

/** Reads what `encodeBytes` gave. */
export function decodeBytes(bytes: Uint8Array, revive: Revive): unknown {
  const memory = new Memory(new ArrayBuffer(alignUp(bytes.length)));
  memory.bytes.set(bytes);
  return new Decoder(memory, 0, bytes.length, revive).decode(NO_PARTS, false);
}
