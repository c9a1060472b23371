// Runs in every rank of ours before the program does.
import { system } from '../engine/system.js';
import { type Assignment, ASSIGNMENT_VARIABLE } from './control.js';
import { Launched } from './membership.js';
import { leaveThreadNames } from './profiles.js';
import { becomeRank } from './rank.js';

const given = process.env[ASSIGNMENT_VARIABLE];
delete process.env[ASSIGNMENT_VARIABLE];
if (given) {
  const assignment = JSON.parse(given) as Assignment;
  becomeRank(new Launched(assignment));
  system().dieWithParent(assignment.launcher);
  system().trustSiblings();
  leaveThreadNames();
}
