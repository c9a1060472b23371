// Rank 1 keeps rank 0's handler busy, so that `heard` tells where in the order anything falls.
import { service } from 'inuktitut';

export let heard = 0;
let isOver = false;
const note = service('note', () => {
  heard++;
  return isOver;
});

/** Rank 1 calls this, and it returns once rank 0 has called `endChatter`. */
export async function chatter(world) {
  while (!(await world.call(0, note)));
}

export function endChatter() {
  isOver = true;
}
