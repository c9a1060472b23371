import type { Command } from 'commander';
import { benchCommand } from './bench.js';
import { doctorCommand } from './doctor.js';
import { exploreCommand } from './explore.js';
import { infoCommand } from './info.js';
import { replayCommand } from './replay.js';

/** Makes every command of `inuk` except `run`. */
export function otherCommands(): Command[] {
  return [replayCommand(), exploreCommand(), infoCommand(), benchCommand(), doctorCommand()];
}
