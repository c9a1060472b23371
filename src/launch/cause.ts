/** Why a job did not succeed. */
export interface Cause {
  readonly kind: 'failed' | 'deadlock' | 'aborted' | 'stopped' | 'unstarted';
  readonly text: string;
  readonly exitCode: number;
  readonly rank?: number;
  /** What the rank threw, encoded. */
  readonly error?: string;
}
