// Hierarchical collectives for a group on several hosts: one phase within each host, and one among
// the hosts' leaders.
import { type Algorithm, among, type Link } from './link.js';

/** The ranks of a group, by host. */
export type Clusters = readonly (readonly number[])[];

/**
 * Groups the ranks by host, or returns undefined if two levels would gain nothing. With `ordered`,
 * only consecutive ranks are put together, for a reducer whose order matters.
 */
export function clustersOf(hosts: readonly string[], ordered: boolean): Clusters | undefined {
  const clusters = new Map<string, number[]>();
  let run = 0;
  hosts.forEach((host, rank) => {
    if (ordered && host !== hosts[rank - 1]) run++;
    const name = `${run} ${host}`;
    if (clusters.get(name)?.push(rank) === undefined) clusters.set(name, [rank]);
  });
  return clusters.size > 1 && clusters.size < hosts.length ? [...clusters.values()] : undefined;
}

/**
 * The phases of a hierarchical collective: `up` to each host's leader, `across` the leaders, and
 * `down` again. Each gets its link, the value so far, and the leader's rank in that link.
 */
export interface Phases<T> {
  up?: (link: Link, value: T, leader: number) => Algorithm<T>;
  across: (link: Link, value: T, leader: number) => Algorithm<T>;
  down?: (link: Link, value: T, leader: number) => Algorithm<T>;
}

/**
 * Runs the phases in two levels. A host's leader is `root` if that is on it, and otherwise its
 * first rank.
 */
export function* byHost<T>(
  link: Link,
  clusters: Clusters,
  root: number,
  value: T,
  { up, across, down }: Phases<T>,
): Algorithm<T> {
  const leaders = clusters.map((ranks) => (ranks.includes(root) ? root : ranks[0]));
  const index = clusters.findIndex((ranks) => ranks.includes(link.rank));
  const own = clusters[index];
  const leader = own.indexOf(leaders[index]);
  if (up) value = yield* among(link, own, (inner) => up(inner, value, leader));
  if (link.rank === leaders[index]) {
    value = yield* among(link, leaders, (outer) => across(outer, value, leaders.indexOf(root)));
  }
  yield link.untilSent;
  if (down) value = yield* among(link, own, (inner) => down(inner, value, leader));
  return value;
}

/** Which ranks of a host may be put together: any, only neighbours, or none. */
export type Grouping = 'any' | 'ordered' | 'none';

/** The hosts of one group. */
export class Hierarchy {
  private readonly clusters: Record<Grouping, Clusters | undefined>;

  /** `hosts` names the host of each rank of the group. */
  constructor(hosts: readonly string[]) {
    const [any, ordered] = [clustersOf(hosts, false), clustersOf(hosts, true)];
    this.clusters = { any, ordered, none: undefined };
  }

  /**
   * Runs the phases in two levels if that gains anything, and otherwise runs only `across`, on all
   * ranks.
   */
  run<T>(link: Link, grouping: Grouping, root: number, value: T, phases: Phases<T>): Algorithm<T> {
    const clusters = this.clusters[grouping];
    return clusters
      ? byHost(link, clusters, root, value, phases)
      : phases.across(link, value, root);
  }
}
