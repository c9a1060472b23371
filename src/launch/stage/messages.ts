// What a launcher and the receiver on each host say to each other while a project is staged.
import type { NetworkInterfaceInfo } from 'node:os';

/** One item of a staged project. Its path is the absolute one on the launcher's host. */
export type ProjectEntry =
  | { readonly type: 'folder'; readonly path: string }
  | { readonly type: 'link'; readonly path: string; readonly target: string }
  | FileEntry;

export interface FileEntry {
  readonly type: 'file';
  readonly path: string;
  readonly size: number;
  /** SHA-256. */
  readonly hash: string;
  readonly isExecutable: boolean;
}

// Each request is a line of JSON, and is answered before the next is sent.

export interface StageOffer {
  /** The prefix of each answer's line. */
  readonly mark: string;
  /**
   * `name` is that of the project's folder on a host. `parent` is the folder to put it in, if the
   * user has chosen one.
   */
  readonly name: string;
  readonly parent: string | undefined;
  /** The list of ProjectEntry, as gzipped JSON in base64. */
  readonly entries: string;
}

export interface Needs {
  readonly folder: string;
  readonly node: string;
  /** The indices of the entries that the host lacks. */
  readonly needed: readonly number[];
  readonly interfaces: NodeJS.Dict<NetworkInterfaceInfo[]>;
  readonly publicAddress: string | undefined;
}

/**
 * Tells a host to listen for the previous host of the chain. The answer is its port. The first host
 * is given no key, and reads its stdin instead.
 */
export interface Listen {
  readonly key?: string;
  readonly address?: string;
}

/** The contents of `files` follow each other, with nothing between. */
export interface Transfer {
  readonly files: readonly number[];
  readonly next?: {
    readonly host: string;
    readonly addresses: readonly string[];
    readonly port: number;
    readonly key: string;
    readonly files: readonly number[];
  };
}

/** A receiver's answer. One with neither field is a heartbeat. */
export interface Answer {
  readonly value?: unknown;
  readonly error?: string;
}
