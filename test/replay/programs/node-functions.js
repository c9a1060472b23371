// Notes the functions that a recording would replace. A program imports it before the library.
import fs from 'node:fs';
import net from 'node:net';

export const look = () => [
  Math.random,
  Date,
  Date.now,
  performance.now,
  process.hrtime,
  setTimeout,
  setImmediate,
  crypto.randomUUID,
  fs.promises.readFile,
  fs.readFileSync,
  process.emit,
  process.env,
  net.Socket.prototype.connect,
  MessageChannel,
  WeakRef,
  WebAssembly.compile,
  Function.prototype.toString,
];
export const before = look();
