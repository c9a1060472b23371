/** What a function returned or threw. */
export type Outcome = readonly [thrown: boolean, value: unknown];

export function outcomeOf(action: () => unknown): Outcome {
  try {
    return [false, action()];
  } catch (error) {
    return [true, error];
  }
}

export function unwrap([thrown, value]: Outcome): unknown {
  if (thrown) throw value;
  return value;
}
