// What a launcher and the receiver on each host say to each other while a project is staged.
import type { NetworkInterfaceInfo } from 'node:os';

/** One item of a staged project. Its path is the absolute one on the launcher's host. */
export type Entry =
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

// Each order is a line of JSON, and is answered before the next is sent.

export interface Offer {
  /** Starts each answer. */
  readonly mark: string;
  /** The name of the project's folder on a host, and the folder for that if the user has chosen one. */
  readonly name: string;
  readonly parent: string | undefined;
  /** A list of Entry, as JSON in gzip in base64. */
  readonly entries: string;
}

export interface Needs {
  readonly folder: string;
  readonly node: string;
  /** Indices of the entries. */
  readonly needed: readonly number[];
  readonly interfaces: NodeJS.Dict<NetworkInterfaceInfo[]>;
  readonly publicAddress: string | undefined;
}

/** Answered by the port. The first host of the chain is given no key, and reads its stdin instead. */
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

/** One with neither field is a heartbeat. */
export interface Answer {
  readonly value?: unknown;
  readonly error?: string;
}
