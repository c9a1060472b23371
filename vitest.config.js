import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** With NO_SKIPS=1, as in CI, a skipped test fails the run. */
const tally = {
  onTestRunEnd(modules) {
    const states = modules.flatMap((module) =>
      [...module.children.allTests()].map((test) => test.result().state),
    );
    const count = (state) => states.filter((each) => each === state).length;
    console.log(
      `${count('passed')} passed, ${count('failed')} failed, ${count('skipped')} skipped`,
    );
    if (process.env.NO_SKIPS && count('skipped') > 0) process.exitCode = 1;
  },
};

/** The longest files start first, so that none is left to run alone at the end. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const isLong = ({ moduleId }) =>
      /test\/(conformance|explore|install|launch\/(ssh|stage))/.test(moduleId);
    return (await super.sort(files)).toSorted((a, b) => isLong(b) - isLong(a));
  }
}

// The ranks of MPI's twins spin, and so hardly move while other tests have their CPUs.
const RUN_ALONE = ['test/cli/bench.test.ts'];

const settings = {
  // Open MPI gives each rank a terminal, on which Node would colour the numbers that it prints.
  env: { TERM: 'dumb' },
  // These only stop a hang: no test asserts on speed.
  testTimeout: 120_000,
  hookTimeout: 300_000,
};

export default defineConfig({
  test: {
    reporters: ['default', tally],
    sequence: { sequencer: LongestFirst },
    globalSetup: 'test/support/build.js',
    // Most tests start jobs of several processes, some of them large.
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...settings,
          name: 'together',
          include: ['test/**/*.test.ts'],
          exclude: [...RUN_ALONE, '**/node_modules/**'],
          sequence: { groupOrder: 1 },
        },
      },
      { test: { ...settings, name: 'alone', include: RUN_ALONE, sequence: { groupOrder: 2 } } },
    ],
  },
});
