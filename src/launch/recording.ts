import { loadOwn } from '../base/places.js';

/** The functions that make and seal a recording's directory. A plain job never loads them. */
export function recordingFiles(): typeof import('../replay/recording.js') {
  return loadOwn('replay/recording.js') as typeof import('../replay/recording.js');
}
