// A main in which rank 1's handler answers rank 0 after a timer, with the start of its user agent.
import { service } from 'inuktitut';

const late = service('late', async (_, { world }) => {
  await new Promise((resolve) => setTimeout(resolve, 600));
  await world.post(0, say, navigator.userAgent.slice(0, 7));
});
const say = service('say', (text) => console.log(text));

export async function main(world) {
  if (world.rank === 0) await world.post(1, late);
  return world.rank;
}
