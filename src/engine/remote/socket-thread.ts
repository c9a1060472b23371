// The thread that holds the socket of a remote rank in Node.
import { workerData } from 'node:worker_threads';
import { WebSocket } from 'ws';
import type { UplinkSetup } from './node-uplink.js';
import { SUBPROTOCOL } from './packets.js';
import type { Arrival } from './uplink.js';

const { url, silence, port, posted, written } = workerData as UplinkSetup;
const handshakeTimeout = silence * 1000;
const socket = new WebSocket(url, SUBPROTOCOL, { handshakeTimeout, perMessageDeflate: false });
let why = 'the connection was closed';

function count(counter: Int32Array): void {
  Atomics.add(counter, 0, 1);
  Atomics.notify(counter, 0);
}

function post(arrival: Arrival): void {
  port.postMessage(arrival, typeof arrival === 'string' ? [] : [arrival.buffer as ArrayBuffer]);
  count(posted);
}

socket.on('upgrade', (response) => response.socket.setKeepAlive(true, handshakeTimeout / 3));
socket.on('message', (data: Buffer) => post(new Uint8Array(data)));
socket.on('error', ({ message }) => {
  why = message.endsWith(' 403') ? 'it refuses the token in the link' : message;
});
socket.on('close', () => post(why));
port.on('message', (piece: Uint8Array) => socket.send(piece, () => count(written)));
