import { invalid } from '../../base/errors.js';

/** Chooses the tree along which a collective's messages travel. */
export interface TreeOptions {
  /**
   * With `{ alpha }`, a rank that is responsible for m ranks hands about alpha·m of them to each
   * child; 0.5 is the binomial tree. Default: chosen from the size of the group and of the message.
   */
  tree?: 'flat' | 'chain' | { alpha: number };
}

// The usual tree shapes, as values of `alpha`.
export const FLAT = 0;
export const BINOMIAL = 0.5;
export const CHAIN = 1;

export function alphaOf(tree: TreeOptions['tree']): number | undefined {
  if (tree === undefined) return undefined;
  if (tree === 'flat' || tree === 'chain') return tree === 'flat' ? FLAT : CHAIN;
  if (typeof tree?.alpha === 'number' && tree.alpha >= 0 && tree.alpha <= 1) return tree.alpha;
  throw invalid('tree', "'flat', 'chain' or { alpha } with alpha from 0 to 1", tree?.alpha ?? tree);
}

/** A subtree: the ranks from `low` up to `high`, exclusive. `holder` is the rank at its root. */
export interface Branch {
  readonly holder: number;
  readonly low: number;
  readonly high: number;
}

/**
 * The holder of m ranks hands about alpha·m of them to a child, and repeats on the rest. It takes
 * them from the end that is further away, so that every branch is a run of ranks, and a reduction
 * can go in rank order whatever its root.
 */
export function childrenOf({ holder, low, high }: Branch, alpha: number): Branch[] {
  const children: Branch[] = [];
  while (high - low > 1) {
    const [below, above] = [holder - low, high - holder - 1];
    const count = Math.min(Math.max(Math.floor(alpha * (high - low)), 1), Math.max(below, above));
    if (above >= below) children.push({ holder: high - count, low: high - count, high });
    else children.push({ holder: low + count - 1, low, high: low + count });
    if (above >= below) high -= count;
    else low += count;
  }
  return children;
}

export interface TreeNode extends Branch {
  /** The parent's rank, or undefined at the root. */
  readonly parent: number | undefined;
  /** The children's subtrees, the furthest from this rank first. */
  readonly children: readonly Branch[];
}

export function nodeOf(rank: number, size: number, root: number, alpha: number): TreeNode {
  let branch: Branch = { holder: root, low: 0, high: size };
  let parent: number | undefined;
  // The two extreme shapes need no walk from the root, which would take as many steps as there are ranks.
  if (rank !== root && alpha === FLAT)
    [parent, branch] = [root, { holder: rank, low: rank, high: rank + 1 }];
  if (rank > root && alpha === CHAIN)
    [parent, branch] = [rank - 1, { holder: rank, low: rank, high: size }];
  if (rank < root && alpha === CHAIN)
    [parent, branch] = [rank + 1, { holder: rank, low: 0, high: rank + 1 }];
  for (;;) {
    const children = childrenOf(branch, alpha);
    if (branch.holder === rank) return { ...branch, parent, children };
    parent = branch.holder;
    branch = children.find(({ low, high }) => low <= rank && rank < high)!;
  }
}
