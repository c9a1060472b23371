/**
 * Arrays that are distributed over a group, after Pandore, Kemari and Global Arrays.
 *
 * @module inuktitut/arrays
 */
export { createArray, type DistributedArray } from './array.js';
export type { Distribution } from './axis.js';
export type { ArrayOperator, ArrayType } from './elements.js';
export type { LayoutOptions, LocalPart } from './layout.js';
export { type Kernel, multiply, type MultiplyOptions } from './multiply.js';
export { loadArray, type LoadOptions, saveArray } from './npy.js';
export type { Schedule } from './schedule.js';
export type { Section } from './section.js';
