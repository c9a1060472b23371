// A job that only starts and ends.
import { run } from 'inuktitut';

await run((world) => world.barrier());
