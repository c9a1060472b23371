// Finds out whether anything else has used the CPUs during a measurement.
import { readOrEmpty } from '../base/files.js';

// The share of CPU time at which other work counts as a disturbance. A quiet machine stays below a
// third of this, and two ranks on two cores are slowed by half of it.
const BUSY_SHARE = 0.1;
// The kernel counts in ticks of 10 ms, so a short measurement cannot tell.
const MIN_TICKS = 50;

/** Running totals, in ticks. */
export interface CpuTimes {
  /** The ticks of all the CPUs that this process may use. */
  readonly all: number;
  /** The part of `all` in which they have not been idle, or have been taken by the hypervisor. */
  readonly used: number;
  /** What this process and the children that it has waited for have used. */
  readonly own: number;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

/** Takes the texts of /proc/stat, /proc/self/stat and /proc/self/status. */
export function cpuTimesIn(machine: string, process: string, status: string): CpuTimes {
  const allowed = (/^Cpus_allowed_list:\s*(.*)/m.exec(status)?.[1] ?? '')
    .split(',')
    .map((range) => range.split('-').map(Number));
  const cpus = [...machine.matchAll(/^cpu(\d+) (.*)/gm)]
    .filter(([, cpu]) => allowed.some(([low, high = low]) => +cpu >= low && +cpu <= high))
    // User, nice, system, idle, I/O wait, interrupts, soft interrupts and steal.
    .map(([, , fields]) => fields.split(' ').slice(0, 8).map(Number));
  const all = sum(cpus.map(sum));
  const idle = sum(cpus.map((fields) => fields[3] + fields[4]));
  // Fields 14 to 17, counted from the first after the command's name, which may have spaces.
  const fields = process.slice(process.lastIndexOf(')') + 2).split(' ');
  return { all, used: all - idle, own: sum(fields.slice(11, 15).map(Number)) };
}

export function readCpuTimes(): CpuTimes {
  const [machine, process, status] = ['stat', 'self/stat', 'self/status'].map((name) =>
    readOrEmpty(`/proc/${name}`),
  );
  return cpuTimesIn(machine, process, status);
}

/** The share of the CPUs that others have taken, if that is enough to disturb a measurement. */
export function busyShare(before: CpuTimes, after: CpuTimes): number | undefined {
  const ticks = after.all - before.all;
  const share = (after.used - before.used - (after.own - before.own)) / ticks;
  return ticks >= MIN_TICKS && share >= BUSY_SHARE ? share : undefined;
}

export interface Busy {
  readonly benchmarks: readonly string[];
  readonly share: number;
}

export function describeBusy({ benchmarks, share }: Busy): string {
  return (
    `The machine was busy during ${benchmarks.join(', ')}: other work took ` +
    `${(100 * share).toFixed(0)}% of its CPU time, so those figures may be too high.`
  );
}
