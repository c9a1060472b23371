import { Writable } from 'node:stream';

/** A stream that keeps what is written to it. */
export class Capture extends Writable {
  text = '';

  _write(chunk, _encoding, done) {
    this.text += chunk;
    done();
  }
}
