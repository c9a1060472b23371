/** `npm run test:replay` sets it. Without it the slow proofs of replay run a fixed sample. */
export const WHOLE_PROOF = process.env.WHOLE_PROOF === '1';
