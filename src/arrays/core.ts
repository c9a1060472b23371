// The state of a DistributedArray, which only the functions of this folder see.
import type { Group, Port, Window } from 'inuktitut';
import { agree, type Facts, failure, invalid } from './checks.js';
import type { Cells, CellsType } from './elements.js';
import type { Layout, LocalPart, Storage } from './layout.js';

const MAX_PART = 2 ** 32 - 1;

/** @internal Maps each DistributedArray that a program holds to its Core. */
export const cores = new WeakMap<object, Core>();

/** @internal */
export class Core {
  readonly storage: Storage;
  readonly local: LocalPart<Cells>;
  /** Each array has a port of its own, so that a deadlock report names the array. */
  readonly port: Port<Cells>;
  isFreed = false;

  private constructor(
    readonly group: Group,
    readonly type: CellsType,
    readonly layout: Layout,
    /** The array's number, which is the same on every member. */
    readonly id: number,
    readonly window: Window<Cells>,
  ) {
    const { shape, stride, offset } = (this.storage = layout.storageOf(group.rank));
    this.local = Object.freeze({
      data: window.local,
      shape: [...shape],
      stride: [...stride],
      offset,
    });
    this.port = group.port(`array ${id} of ${layout.shape.join('×')}`);
  }

  /** Collective. Call it only within `inOrder`. */
  static async create(
    group: Group,
    call: string,
    prepare: () => readonly [CellsType, Layout, Facts?],
  ): Promise<Core> {
    const [[type, layout], id] = await agree(group, call, () => {
      const prepared = prepare();
      const { length } = prepared[1].storageOf(group.rank);
      if (length > MAX_PART)
        throw failure(
          'ERR_TOO_LARGE',
          `rank ${group.rank}'s part of an array of [${prepared[1].shape.join(', ')}] would have ${length} elements, and may have ${MAX_PART}.`,
        );
      return [prepared, { ...prepared[2], type: prepared[0].name, ...prepared[1].facts }];
    });
    const window = await group.window(type, layout.storageOf(group.rank).length);
    return new Core(group, type, layout, id, window as Window<Cells>);
  }

  /** Collective. */
  async free(): Promise<void> {
    this.isFreed = true;
    await this.window.free();
    this.port.close();
  }

  /** Returns this Core, or throws if the array has been freed. */
  get live(): this {
    if (this.isFreed) throw failure('ERR_FREED', 'this array has been freed.');
    return this;
  }

  /**
   * Calls `visit` for each row of this rank's part, with the row's offset in the data and its local
   * indices in all dimensions but the last.
   */
  forEachRow(visit: (start: number, index: readonly number[]) => void): void {
    const { shape, stride, offset } = this.storage;
    const index = shape.slice(1).map(() => 0);
    const walk = (axis: number, start: number): void => {
      if (axis === index.length) return visit(start, index);
      for (index[axis] = 0; index[axis] < shape[axis]; index[axis]++)
        walk(axis + 1, start + index[axis] * stride[axis]);
    };
    if (!shape.includes(0)) walk(0, offset);
  }
}

/**
 * @internal Returns the Core of a live array, or throws. With a `group`, the array must be
 * distributed over the same members.
 */
export function coreOf(what: string, array: unknown, group?: Group): Core {
  const core = cores.get(array as object);
  if (!core)
    throw invalid(
      what,
      array instanceof Promise
        ? 'a distributed array, which needs an await'
        : 'a distributed array',
      array,
    );
  if (group && core.group !== group && core.group.members.join() !== group.members.join())
    throw failure('ERR_INVALID_ARGUMENT', `${what} is distributed over another group.`);
  return core.live;
}

/** @internal */
export function checkGroup(group: Group): void {
  if (typeof group?.allgather !== 'function')
    throw invalid('the first argument', 'the world or a group', group);
}
