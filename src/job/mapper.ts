// src/pool/ installs its implementation of `map` here, since src/job/ may not import it.
import type { Mapper, World } from './interfaces.js';

/** @internal Gives the Mapper of the group that has these world ranks. */
export type MakeMapper = (world: World, members: readonly number[]) => Mapper;

/** @internal */
export let makeMapper: MakeMapper;

/** @internal */
export function installMapper(make: MakeMapper): void {
  makeMapper = make;
}
