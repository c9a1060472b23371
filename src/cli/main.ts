#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { InuktitutError } from '../base/errors.js';
import { ignoreSignal } from '../base/signals.js';
import { runCommand } from './run.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const USAGE_EXIT_CODE = 2;

ignoreSignal('SIGUSR1');

const inuk = new Command('inuk')
  .description('Runs parallel TypeScript programs, written with the package inuktitut.')
  .version(version)
  .enablePositionalOptions()
  .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'inuk:')) })
  .exitOverride(({ exitCode }) => process.exit(exitCode && USAGE_EXIT_CODE));
// `inuk run` does not load the other commands, so that a job starts sooner.
const others = process.argv[2] === 'run' ? [] : (await import('./commands.js')).otherCommands();
for (const command of [runCommand(), ...others])
  inuk.addCommand(command.copyInheritedSettings(inuk));

if (/\.[cm]?[jt]sx?$/.test(process.argv[2] ?? ''))
  inuk.showHelpAfterError(`To run it: inuk run -n 4 ${process.argv[2]}`);

try {
  await inuk.parseAsync();
} catch (error) {
  if (!(error instanceof InuktitutError)) throw error;
  console.error(`inuk: ${error.message}`);
  const isUsage = ['ERR_INVALID_ARGUMENT', 'ERR_LAUNCH', 'ERR_RECORDING'].includes(error.code);
  process.exitCode = isUsage ? USAGE_EXIT_CODE : 1;
}
