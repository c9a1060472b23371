import {
  arrayKindOf,
  BUFFER,
  kindName,
  NOT_AN_ARRAY,
  type NumericArray,
  UINT8,
} from '../wire/arrays.js';
import { keyOf } from '../wire/key.js';
import { OPERATORS } from './operators.js';

const SCALARS = ['number', 'bigint', 'boolean'];
const NONE = -1;
/** The operator index that stands for a reducer function. */
export const A_FUNCTION = OPERATORS.length;

const hashes = new Map<string, number>();

/**
 * The facts about a collective call that all members must agree on. `check` is their hash, and
 * `text` describes them.
 */
export class Signature {
  check: number;
  root = NONE;
  private alpha = NONE;
  private operator = NONE;
  private type = NONE;
  private length = NONE;
  private window = NONE;

  /** `hasTurns` marks an algorithm that takes turns before its end. */
  constructor(
    readonly name: string,
    readonly hasTurns = false,
  ) {
    if (!hashes.has(name)) hashes.set(name, keyOf(name) >>> 2);
    this.check = hashes.get(name)!;
  }

  rooted(root: number, alpha: number | undefined): this {
    this.mix((this.root = root));
    return this.onTree(alpha);
  }

  onTree(alpha: number | undefined): this {
    return this.mix((this.alpha = alpha ?? NONE) * 2 ** 29);
  }

  /** Adds a window, which is identified by the number of the collective that made it. */
  ofWindow(window: number): this {
    return this.mix((this.window = window));
  }

  /**
   * Adds the operator, and the value's type and length. With a reducer function, the types may
   * differ and are left out.
   */
  reducing(operator: number, value: unknown): this {
    this.mix((this.operator = operator));
    if (operator === A_FUNCTION) return this;
    const kind = arrayKindOf(value);
    if (kind === NOT_AN_ARRAY) return this.mix((this.type = SCALARS.indexOf(typeof value)));
    this.type = SCALARS.length + (kind === BUFFER ? UINT8 : kind);
    return this.mix(this.type).mix((this.length = (value as NumericArray).length));
  }

  get tree(): number | undefined {
    return this.alpha === NONE ? undefined : this.alpha;
  }

  /** Whether the collective finishes on no member before all have called it. */
  get waitsForAll(): boolean {
    return this.root === NONE && this.name !== 'scan';
  }

  /** Describes the call, in words that fit after "rank 1 called". */
  get text(): string {
    const { root, alpha, operator, type, length } = this;
    const facts = [
      this.window !== NONE && `the window from collective ${this.window}`,
      root !== NONE && `root ${root}`,
      operator !== NONE && (operator === A_FUNCTION ? 'a function' : `'${OPERATORS[operator]}'`),
      type !== NONE && (SCALARS[type] ?? `${kindName(type - SCALARS.length)} of ${length}`),
      alpha !== NONE && (alpha === 0 ? 'flat tree' : alpha === 1 ? 'chain' : `alpha ${alpha}`),
    ].filter(Boolean);
    return facts.length > 0 ? `${this.name} (${facts.join(', ')})` : this.name;
  }

  private mix(fact: number): this {
    const mixed = Math.imul(this.check ^ fact, 0x2c1b3c6d);
    this.check = (mixed ^ (mixed >>> 15)) & 0x3fffffff;
    return this;
  }
}
