// A record is a small value made of plain objects, arrays and primitives, which travels with its
// schema. Code that is generated for that schema writes or reads it in a sixth of the time that
// the general codec takes before V8 has optimized that.
//
//   byte 0   u32   how many slots follow
//   byte 4   u32   the length of the schema, at the start of the text
//   byte 8   f64   the slots: each number and boolean, and the length of each string and list
//   then     u16   the text: the schema as JSON, and then each string
const { getPrototypeOf, getOwnPropertyDescriptor, keys, prototype: PLAIN } = Object;

export type Leaf = 'number' | 'boolean' | 'string' | 'null' | 'undefined';
/** A 'list' has the schema of all its items, and a 'tuple' has one for each. */
export type ArraySchema = readonly ['list' | 'tuple', ...Schema[]];
export type Schema = Leaf | ArraySchema | { readonly [key: string]: Schema };

export const RECORD_HEAD_BYTES = 8;
export const MAX_SLOTS = 512;
/** The longest text of a record, in UTF-16 units, the schema included. */
export const MAX_TEXT = 4096;
/** Must equal kRecordBytes in native/binding/attachment.h. */
export const MAX_RECORD_BYTES = RECORD_HEAD_BYTES + 8 * MAX_SLOTS + 2 * MAX_TEXT;
/**
 * The most objects in a record. Each is compared with all earlier ones, to detect shared
 * references.
 */
export const MAX_OBJECTS = 64;
/** This must not exceed the lowest value that INUK_MAX_DEPTH allows. */
const MAX_DEPTH = 8;
const MAX_FIELDS = 32;
const MAX_SCHEMA_LENGTH = 1024;
const LEAVES: readonly unknown[] = ['number', 'boolean', 'string', 'null', 'undefined'];

export function isArraySchema(schema: Schema): schema is ArraySchema {
  return Array.isArray(schema);
}

/** Gives the schema as JSON, or undefined if the value cannot be a record. It calls no getter. */
export function schemaTextOf(value: unknown): string | undefined {
  let objectsLeft = MAX_OBJECTS;
  const describe = (part: unknown, depth: number): string | undefined => {
    const type = part === null ? 'null' : typeof part;
    if (type !== 'object') return LEAVES.includes(type) ? `"${type}"` : undefined;
    const isArray = Array.isArray(part);
    if (depth === MAX_DEPTH || --objectsLeft < 0) return undefined;
    if (getPrototypeOf(part) !== (isArray ? Array.prototype : PLAIN)) return undefined;
    if (isArray && part.length > MAX_SLOTS) return undefined;
    const names = keys(part as object);
    if (isArray ? names.length !== part.length : names.length > MAX_FIELDS) return undefined;
    const fields: string[] = [];
    for (const [index, name] of names.entries()) {
      const { get, value: field } = getOwnPropertyDescriptor(part, name)!;
      const isOrdinary =
        !get && (isArray ? name === String(index) && field !== undefined : name !== '__proto__');
      const text = isOrdinary ? describe(field, depth + 1) : undefined;
      if (text === undefined) return undefined;
      fields.push(isArray ? text : `${JSON.stringify(name)}:${text}`);
    }
    if (!isArray) return `{${fields.join()}}`;
    if (new Set(fields).size === 1 && takesSlot(fields[0])) return `["list",${fields[0]}]`;
    return fields.length > MAX_FIELDS ? undefined : `[${['"tuple"', ...fields].join()}]`;
  };
  const text = describe(value, 0);
  return text !== undefined && text.length <= MAX_SCHEMA_LENGTH ? text : undefined;
}

/** A list's items must each take a slot, so that the size of a record bounds that of its value. */
function takesSlot(item: string): boolean {
  return slotsOf(JSON.parse(item) as Schema) > 0;
}

/** How many slots a value of this schema takes, not counting the items of its lists. */
export function slotsOf(schema: Schema): number {
  if (typeof schema === 'string') return schema === 'null' || schema === 'undefined' ? 0 : 1;
  if (isArraySchema(schema) && schema[0] === 'list') return 1;
  const parts = isArraySchema(schema) ? (schema.slice(1) as Schema[]) : Object.values(schema);
  return parts.reduce<number>((sum, part) => sum + slotsOf(part), 0);
}

function isSchema(candidate: unknown): candidate is Schema {
  if (typeof candidate !== 'object' || candidate === null) return LEAVES.includes(candidate);
  if (!Array.isArray(candidate))
    return !Object.hasOwn(candidate, '__proto__') && Object.values(candidate).every(isSchema);
  const [kind, ...items] = candidate as unknown[];
  if (!items.every(isSchema)) return false;
  return kind === 'tuple' || (kind === 'list' && items.length === 1 && slotsOf(items[0]) > 0);
}

/** Parses a schema. Returns undefined for text that `schemaTextOf` cannot have produced. */
export function parseSchema(text: string): Schema | undefined {
  try {
    const schema: unknown = text.length <= MAX_SCHEMA_LENGTH ? JSON.parse(text) : undefined;
    return isSchema(schema) ? schema : undefined;
  } catch {
    return undefined;
  }
}
