import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ANY_SOURCE, ANY_TAG, MatchQueue } from '../../src/ports/match-queue.js';

const exact = fc.record({ source: fc.nat(3), tag: fc.nat(5) });
const pattern = fc.record({
  source: fc.oneof(fc.nat(3), fc.constant(ANY_SOURCE)),
  tag: fc.oneof(fc.nat(5), fc.constant(ANY_TAG)),
});
const agree = (one, other, any) => one === other || one === any || other === any;

test.each([
  ['messages', false, exact, pattern],
  ['receives', true, pattern, exact],
])('a queue of %s finds what a search from the front finds', (_, holdsPatterns, entry, query) => {
  const action = fc.oneof(
    fc.record({ add: entry }),
    fc.record({ add: entry }),
    fc.record({ take: query }),
    fc.record({ cancel: fc.nat() }),
  );
  fc.assert(
    fc.property(fc.array(action, { maxLength: 800, size: 'max' }), (actions) => {
      const queue = new MatchQueue(holdsPatterns);
      let model = [];
      for (const { add, take, cancel } of actions) {
        let gone = model[cancel % model.length];
        if (add) {
          model.push({ ...add, order: -1 });
          queue.add(model.at(-1));
        } else if (take) {
          gone = model.find(
            ({ source, tag }) =>
              agree(source, take.source, ANY_SOURCE) && agree(tag, take.tag, ANY_TAG),
          );
          expect(queue.find(take.source, take.tag)).toBe(gone);
        }
        if (gone) queue.remove(gone);
        model = model.filter((each) => each !== gone);
      }
      expect([queue.size, queue.entries()]).toEqual([model.length, model]);
    }),
  );
});
