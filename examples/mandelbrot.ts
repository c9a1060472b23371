/// <reference lib="dom" />
// Node ranks compute the Mandelbrot set, and a browser tab draws it.
//
//   inuk run -n 3 --remote 1 examples/mandelbrot.ts
//
// The last rank hands out rows and collects them. Where it has no page to draw on, it prints them.
import { run, service, type World } from 'inuktitut';

const [WIDTH, HEIGHT, MOST_STEPS] = [960, 640, 1000];
const CALLS_PER_RANK = 4;

function stepsToEscape(re: number, im: number): number {
  let steps = 0;
  for (let x = 0, y = 0; steps < MOST_STEPS && x * x + y * y <= 4; steps++)
    [x, y] = [x * x - y * y + re, 2 * x * y + im];
  return steps;
}

const row = service('row', (y: number) =>
  new Uint16Array(WIDTH).map((_, x) => stepsToEscape((3 * x) / WIDTH - 2.15, (2 * y) / HEIGHT - 1)),
);

type Draw = (y: number, steps: Uint16Array) => void;

function onCanvas(): Draw {
  const canvas = Object.assign(document.createElement('canvas'), { width: WIDTH, height: HEIGHT });
  const context = document.body.appendChild(canvas).getContext('2d')!;
  return (y, steps) => {
    const line = new ImageData(WIDTH, 1);
    steps.forEach((count, x) => {
      const glow = count === MOST_STEPS ? 0 : Math.log(1 + count) / Math.log(100);
      line.data.set([255 * glow ** 3, 235 * glow ** 1.7, 220 * glow ** 0.8, 255], 4 * x);
    });
    context.putImageData(line, 0, y);
  };
}

async function collect(world: World, draw: Draw): Promise<number> {
  let [next, inside] = [0, 0];
  const keepBusy = async (rank: number): Promise<void> => {
    for (let y; (y = next++) < HEIGHT;) {
      const steps = await world.call(rank, row, y);
      inside += steps.filter((count) => count === MOST_STEPS).length;
      draw(y, steps);
    }
  };
  const workers = world.size > 1 ? world.members.slice(0, -1) : [0];
  await Promise.all(workers.flatMap((rank) => Array(CALLS_PER_RANK).fill(rank).map(keepBusy)));
  return inside;
}

await run(async (world) => {
  const root = world.size - 1;
  let inside: number | undefined;
  if (world.rank === root) {
    const lines: string[] = [];
    const asText: Draw = (y, steps) => {
      const sample = steps.filter((_, x) => x % 12 === 0);
      if (y % 24 === 8)
        lines[(y - 8) / 24] = Array.from(sample, (count) =>
          count === MOST_STEPS ? '#' : ' ',
        ).join('');
    };
    inside = await collect(world, typeof document === 'undefined' ? asText : onCanvas());
    console.log(lines.join('\n') || `${HEIGHT} rows, from ${world.size - 1} ranks`);
  }
  inside = await world.broadcast(inside, { root });
  if (world.rank === 0)
    console.log(`its area is about ${((6 * inside) / WIDTH / HEIGHT).toFixed(2)}`);
});
