// Writes values as records, if this thread has sent values of the same schema before.
import { compile } from '../compile.js';
import {
  type ArraySchema,
  isArraySchema,
  MAX_OBJECTS,
  MAX_SLOTS,
  MAX_TEXT,
  RECORD_HEAD_BYTES,
  type Schema,
  schemaTextOf,
  slotsOf,
} from './schema.js';

// Generating a writer and a reader costs about as much as this many messages save.
const SENDS_BEFORE_SCHEMA = 8;
const MAX_SCHEMAS_PER_GROUP = 8;
const MAX_GROUPS = 256;

/**
 * Fills `slots` and the count in `head`, and gives the text. Gives undefined for a value of another
 * schema. `names` are the value's keys, if it is a plain object.
 */
type Write = (
  value: unknown,
  names: readonly string[] | undefined,
  slots: Float64Array,
  head: Uint32Array,
) => string | undefined;

/** The writers for one group of values: objects with the same first key, arrays, or primitives. */
class WriterFamily {
  readonly writers: Write[] = [];
  private readonly schemas = new Set<string>();
  private misses = 0;
  private nextAttempt = SENDS_BEFORE_SCHEMA;

  /**
   * Notes a value that no writer matched, and now and then generates one. Failures back off
   * exponentially.
   */
  learn(value: unknown): void {
    if (++this.misses < this.nextAttempt || this.writers.length === MAX_SCHEMAS_PER_GROUP) return;
    const text = schemaTextOf(value);
    const writer = text === undefined || this.schemas.has(text) ? undefined : writerFor(text);
    this.misses = 0;
    this.nextAttempt = writer ? SENDS_BEFORE_SCHEMA : 2 * this.nextAttempt;
    if (!writer) return;
    this.schemas.add(text!);
    this.writers.push(writer);
  }
}

function writerFor(text: string): Write | undefined {
  const schema = JSON.parse(text) as Schema;
  let variables = 0;
  const failIf = (condition: string): string => `if (${condition}) return;`;
  const inVariable = (source: string, part: Schema): string => {
    const name = `v${variables++}`;
    return `const ${name} = ${source};${codeFor(name, part)}`;
  };
  const codeFor = (name: string, part: Schema): string => {
    if (part === 'null' || part === 'undefined') return failIf(`${name} !== ${part}`);
    if (typeof part === 'string') {
      const store =
        part === 'string'
          ? `slots[count++] = ${name}.length;${failIf(`${name}.length > ${MAX_TEXT}`)}text += ${name};`
          : `slots[count++] = ${part === 'boolean' ? `${name} ? 1 : 0` : name};`;
      return failIf(`typeof ${name} !== "${part}"`) + store;
    }
    const isRoot = name === 'value';
    const isNew = isRoot
      ? ''
      : failIf(`(seen ??= [value]).includes(${name}) || seen.push(${name}) > ${MAX_OBJECTS}`);
    if (isArraySchema(part)) return isNew + arrayCode(name, part);
    const names = isRoot ? 'names' : `${name}Names`;
    const fields = Object.entries(part).map(
      ([key, field]) => [JSON.stringify(key), field] as const,
    );
    const differences = fields.map(([key], index) => ` || ${names}[${index}] !== ${key}`);
    const isPlain = `typeof ${name} === "object" && ${name} !== null && getPrototypeOf(${name}) === PLAIN`;
    return (
      (isRoot
        ? ''
        : `${failIf(`!(${isPlain}) || isArray(${name})`)}const ${names} = keys(${name});`) +
      failIf(`${names}?.length !== ${fields.length}${differences.join('')}`) +
      isNew +
      // Getters are ruled out first: if the writer called one and then gave up, the general codec
      // would call it again.
      fields.map(([key]) => failIf(`getterOf.call(${name}, ${key}) !== undefined`)).join('') +
      fields.map(([key, field]) => inVariable(`${name}[${key}]`, field)).join('')
    );
  };
  const arrayCode = (name: string, [kind, ...items]: ArraySchema): string => {
    const [length, copy] = [`${name}.length`, `${name}Items`];
    const misfit =
      kind === 'tuple'
        ? `${length} !== ${items.length}`
        : `count + ${length} * ${slotsOf(items[0])} >= ${MAX_SLOTS}`;
    // A hole shortens `Object.values`, and an extra key lengthens it. `includes` catches an array
    // with both.
    const start =
      failIf(`!isArray(${name}) || ${name}.constructor !== Array || ${misfit}`) +
      `const ${copy} = values(${name});` +
      failIf(`${copy}.length !== ${length} || ${name}.includes(undefined)`);
    if (kind === 'tuple')
      return start + items.map((item, index) => inVariable(`${copy}[${index}]`, item)).join('');
    const loop = `for (let i = 0, end = (slots[count++] = ${length}); i < end; i++)`;
    return `${start}${loop} {${inVariable(`${copy}[i]`, items[0])}}`;
  };
  const body =
    `let count = 0, text = schema, seen;${codeFor('value', schema)}` +
    failIf(`count > ${MAX_SLOTS} || text.length > ${MAX_TEXT}`) +
    `head[0] = count; head[1] = ${text.length}; return text;`;
  const make = compile<(...helpers: unknown[]) => Write>(
    'schema, PLAIN, getPrototypeOf, keys, values, isArray, getterOf',
    `return (function writeRecord(value, names, slots, head) {${body}});`,
  );
  return make?.(text, PLAIN, getPrototypeOf, keys, values, isArray, getterOf);
}

const { getPrototypeOf, keys, values, prototype: PLAIN } = Object;
const { isArray } = Array;
/** Finds a property's getter at a tenth of the cost of getOwnPropertyDescriptor. */
const getterOf: unknown = Reflect.get(PLAIN, '__lookupGetter__');
const [ARRAYS, PRIMITIVES] = [0, 1];

export class RecordWriter {
  private readonly groups = new Map<string | number | undefined, WriterFamily>();
  private readonly head: Uint32Array;
  private readonly slots: Float64Array;
  private readonly bytes: Buffer & { ucs2Write(text: string, offset: number): number };
  /**
   * Guards against re-entry: a Proxy in a value may itself send, and must not overwrite the memory.
   */
  private isWriting = false;

  /** `memory` has MAX_RECORD_BYTES. */
  constructor(memory: ArrayBuffer) {
    this.head = new Uint32Array(memory);
    this.slots = new Float64Array(memory, RECORD_HEAD_BYTES, MAX_SLOTS);
    this.bytes = Buffer.from(memory) as typeof this.bytes;
  }

  /** Writes the value to the memory and gives its size in bytes, or else gives 0. */
  write(value: unknown): number {
    let names: string[] | undefined;
    let key: string | number | undefined = PRIMITIVES;
    if (isArray(value)) key = ARRAYS;
    else if (typeof value === 'object' && value !== null) {
      if (getPrototypeOf(value) !== PLAIN) return 0;
      key = (names = keys(value))[0];
    }
    const group = this.groups.get(key) ?? this.addGroup(key);
    if (this.isWriting) return 0;
    const { writers } = group;
    this.isWriting = true;
    try {
      for (let i = 0; i < writers.length; i++) {
        const text = writers[i](value, names, this.slots, this.head);
        if (text === undefined) continue;
        const start = RECORD_HEAD_BYTES + 8 * this.head[0];
        return start + this.bytes.ucs2Write(text, start);
      }
    } finally {
      this.isWriting = false;
    }
    group.learn(value);
    return 0;
  }

  /**
   * The number of groups is limited, since objects that serve as dictionaries keep bringing new
   * keys.
   */
  private addGroup(key: string | number | undefined): WriterFamily {
    const { groups } = this;
    if (groups.size === MAX_GROUPS) groups.clear();
    const group = new WriterFamily();
    groups.set(key, group);
    return group;
  }
}
