// Only a pending acquire keeps this process alive until its unreferenced timer fires.
import { Semaphore } from 'inuktitut';

const permit = new Semaphore(0);
setTimeout(() => permit.release(), 200).unref();
await permit.acquire();
console.log('granted');
