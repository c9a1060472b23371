// The names of the transports, and the check of a user's choice among them.

import { invalid } from '../base/errors.js';
import { addon, hasAddon } from './addon.js';

/** Shared memory, TCP, libfabric, WebSocket, or a transport that has been added to the addon. */
export type TransportName = 'shm' | 'tcp' | 'ofi' | 'ws' | (string & {});
export type TransportChoice = 'auto' | TransportName;

const USUAL_CHOICES = ['auto', 'shm', 'tcp', 'ofi', 'ws'];

/** The usual choices, and any other transport that the addon has been built with. */
export function transportChoices(): TransportChoice[] {
  return [...new Set([...USUAL_CHOICES, ...(hasAddon() ? addon().transportNames() : [])])];
}

export function transportChoice(what: string, name: unknown): TransportChoice {
  const choice = (name || 'auto') as TransportChoice;
  if (USUAL_CHOICES.includes(choice) || transportChoices().includes(choice)) return choice;
  throw invalid(what, `one of ${transportChoices().join(', ')}`, name);
}
