/** False in a browser. Code that runs in both asks `process` for Node's modules when it needs them. */
export const IN_NODE = typeof globalThis.process?.getBuiltinModule === 'function';
