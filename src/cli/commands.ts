import type { Command } from 'commander';
import { benchCommand } from './bench.js';
import { doctorCommand } from './doctor.js';
import { exploreCommand } from './explore.js';
import { infoCommand } from './info.js';
import { replayCommand } from './replay.js';

/** All but `run`. */
export function otherCommands(): Command[] {
  return [replayCommand(), exploreCommand(), infoCommand(), benchCommand(), doctorCommand()];
}
