// Two levels, for a group on several hosts: within each host, and between one rank of each.
import { type Algorithm, among, type Link } from './link.js';

/** The ranks of a group, by host. */
export type Clusters = readonly (readonly number[])[];

/**
 * Undefined where two levels would gain nothing. With `ordered`, only neighbouring ranks are put
 * together, for a reducer whose order matters.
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

/** Each is given its link, the value so far, and the place in that link of the rank that leads. */
export interface Phases<T> {
  up?: (link: Link, value: T, leader: number) => Algorithm<T>;
  across: (link: Link, value: T, leader: number) => Algorithm<T>;
  down?: (link: Link, value: T, leader: number) => Algorithm<T>;
}

/** A host's first rank leads it, but `root` leads its own. */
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

  /** `hosts` is by rank in the group. */
  constructor(hosts: readonly string[]) {
    const [any, ordered] = [clustersOf(hosts, false), clustersOf(hosts, true)];
    this.clusters = { any, ordered, none: undefined };
  }

  /** In two levels where that gains anything, and otherwise `across` alone. */
  run<T>(link: Link, grouping: Grouping, root: number, value: T, phases: Phases<T>): Algorithm<T> {
    const clusters = this.clusters[grouping];
    return clusters
      ? byHost(link, clusters, root, value, phases)
      : phases.across(link, value, root);
  }
}
