import { service } from 'inuktitut';
import * as work from './work.js';

export const trivial = service('trivial', work.trivial);
export const uneven = service('uneven', work.uneven);
