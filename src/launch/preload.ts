// Runs in every rank of ours before the program does.
import { ignoreSignal } from '../base/signals.js';
import { system } from '../engine/system.js';
import { type Assignment, ASSIGNMENT_VARIABLE } from './control.js';
import { Launched } from './membership.js';
import { leaveThreadNames } from './profiles.js';
import { becomeRank } from './rank.js';

const given = process.env[ASSIGNMENT_VARIABLE];
delete process.env[ASSIGNMENT_VARIABLE];
if (given) {
  const assignment = JSON.parse(given) as Assignment;
  const membership = new Launched(assignment);
  becomeRank(membership);
  // Slurm may send SIGUSR2 to every process of the job.
  ignoreSignal('SIGUSR2');
  membership.reportListeners();
  system().dieWithParent(assignment.launcher);
  system().trustSiblings(assignment.launcher);
  leaveThreadNames();
}
