// Small collectives in a run that is recorded or replayed. Such a collective may finish within its
// call.
import type { IntoTarget } from '../collectives/into.js';
import { PlanRunner } from '../collectives/plan-runner.js';
import type { Plan } from '../collectives/plan.js';
import { finished, valueOfFinished } from '../core/finished.js';
import type { Operation, Pending } from '../core/request.js';
import type { Recorder } from './recorder.js';
import type { Replayer } from './replayer.js';

type Parts = ConstructorParameters<typeof PlanRunner>;

export class RecordedRunner extends PlanRunner {
  constructor(
    private readonly recorder: Recorder,
    ...parts: Parts
  ) {
    super(...parts);
  }

  override run(plan: Plan, value: unknown, into?: IntoTarget): Pending<unknown> {
    const { recorder } = this;
    // The call is logged before its first step leaves, unless it is refused or is being tried again.
    if (recorder.hasLoggedCollective || !this.channel.isSound || this.progress.ended)
      return super.run(plan, value, into);
    recorder.logCollective(plan.signature);
    recorder.hasLoggedCollective = true;
    try {
      const result = super.run(plan, value, into);
      if (!recorder.hasLoggedCollective) return result;
      recorder.concludeDirectly();
      recorder.digest(valueOfFinished(result));
      return result;
    } finally {
      recorder.hasLoggedCollective = false;
    }
  }
}

export class ReplayedRunner extends PlanRunner {
  constructor(
    private readonly replayer: Replayer,
    ...parts: Parts
  ) {
    super(...parts);
  }

  override run(plan: Plan, value: unknown, into?: IntoTarget): Pending<unknown> {
    const operation = super.run(plan, value, into) as Operation<unknown>;
    if (!this.replayer.concludeDirectly(operation)) return operation;
    const result = operation.result();
    this.replayer.digest(result);
    return finished(this.progress, result);
  }
}
