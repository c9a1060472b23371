// A job in TypeScript that only starts and ends.
import { run, type World } from 'inuktitut';

await run((world: World) => world.barrier());
