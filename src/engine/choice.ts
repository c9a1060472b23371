import { invalid } from '../base/errors.js';

export type TransportName = 'shm' | 'tcp' | 'ws' | (string & {});

export const TRANSPORT_CHOICES = ['auto', 'shm', 'tcp', 'ws'] as const;
export type TransportChoice = (typeof TRANSPORT_CHOICES)[number];

export function transportChoice(what: string, name: unknown): TransportChoice {
  const choice = TRANSPORT_CHOICES.find((each) => each === (name || 'auto'));
  if (choice) return choice;
  throw invalid(what, `one of ${TRANSPORT_CHOICES.join(', ')}`, name);
}
