import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Timers } from '../../src/core/timers.js';

test('the timers that are due and not removed fire, earliest first', () => {
  const plans = fc.array(fc.tuple(fc.nat(100), fc.boolean()), { maxLength: 200, size: 'max' });
  fc.assert(
    fc.property(plans, fc.nat(100), (plan, now) => {
      const timers = new Timers();
      const fired = [];
      const added = plan.map(([deadline]) => timers.add(deadline, () => fired.push(deadline)));
      for (const [i, [, keep]] of plan.entries()) if (!keep) timers.remove(added[i]);
      timers.fire(now);
      const kept = plan.filter(([, keep]) => keep).map(([deadline]) => deadline);
      expect(fired).toEqual(kept.filter((deadline) => deadline <= now).toSorted((a, b) => a - b));
      expect(timers.size).toBe(kept.length - fired.length);
    }),
  );
});
