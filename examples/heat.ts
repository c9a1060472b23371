/// <reference lib="dom" />
// Node ranks solve the heat equation on a torus under a moving flame, and a browser tab draws it live.
//
//   inuk run -n 3 --remote 1 examples/heat.ts
//
// The last rank only draws. Where it has no page to draw on, it prints the last frame. An argument
// says how many frames there are.
import { type Group, type Port, run } from 'inuktitut';
import { createArray, type LocalPart } from 'inuktitut/arrays';

const [HEIGHT, WIDTH, STEPS_PER_FRAME] = [240, 360, 40];
const FRAMES = Number(process.argv[2] ?? 600);
const [DIFFUSION, KEPT] = [0.24, 0.9998];

/** One step of time. */
function diffuse(
  { data, shape: [rows], stride: [pitch], offset }: LocalPart<Float32Array>,
  next: Float32Array,
): void {
  for (let row = offset; row < offset + rows * pitch; row += pitch) {
    for (let at = row; at < row + WIDTH; at++) {
      const around = data[at - pitch] + data[at + pitch] + data[at - 1] + data[at + 1];
      next[at] = KEPT * (data[at] + DIFFUSION * (around - 4 * data[at]));
    }
  }
}

async function simulate(
  group: Group,
  show: (frame: Float32Array) => Promise<unknown>,
): Promise<void> {
  const layout = { distribution: ['block', 'none'], halo: 1, periodic: true } as const;
  // Not zeros, near which the arithmetic would be on subnormal numbers.
  let heat = (await createArray(group, Float32Array, [HEIGHT, WIDTH], layout)).fill(0.001);
  let next = await heat.clone();
  for (let frame = 0; frame < FRAMES; frame++) {
    const y = Math.round(HEIGHT * (0.47 + 0.35 * Math.sin(frame / 19)));
    const x = Math.round(WIDTH * (0.47 + 0.4 * Math.sin(frame / 31)));
    if (group.rank === 0)
      await heat.accumulate(
        [
          [y, y + 10],
          [x, x + 10],
        ],
        new Float32Array(100).fill(2),
      );
    await heat.sync();
    for (let step = 0; step < STEPS_PER_FRAME; step++, [heat, next] = [next, heat]) {
      await heat.exchangeHalos();
      diffuse(heat.local, next.local.data);
    }
    await heat.sync();
    if (group.rank === 0) await show(await heat.get());
  }
  const total = await heat.reduce('sum');
  if (group.rank === 0) console.log(`the plate holds ${total.toFixed(0)} units of heat`);
}

async function draw(frames: Port<Float32Array>): Promise<void> {
  const canvas = globalThis.document?.body.appendChild(
    Object.assign(document.createElement('canvas'), { width: WIDTH, height: HEIGHT }),
  );
  canvas?.style.setProperty('width', '100%');
  for (let frame = 1; frame <= FRAMES; frame++) {
    const { value: heat } = await frames.recv();
    if (canvas) {
      const image = new ImageData(WIDTH, HEIGHT);
      heat.forEach((value, at) =>
        image.data.set([900 * value, 500 * value - 90, 400 * value - 200, 255], 4 * at),
      );
      canvas.getContext('2d')!.putImageData(image, 0, 0);
    } else if (frame === FRAMES) {
      const letter = (y: number, x: number): string =>
        ' .:*#'[Math.min(Math.floor(12 * heat[12 * y * WIDTH + 5 * x]), 4)];
      for (let y = 0; y < HEIGHT / 12; y++)
        console.log(Array.from({ length: WIDTH / 5 }, (_, x) => letter(y, x)).join(''));
    }
  }
}

await run(async (world) => {
  const screen = world.size - 1;
  // The port holds one frame, so the solvers keep to the pace of the drawing.
  const frames = world.port<Float32Array>('frames', { capacity: 1 });
  const solvers = await world.split(world.rank < screen || screen === 0 ? 0 : undefined);
  await Promise.all([
    solvers && simulate(solvers, (frame) => frames.send(screen, frame)),
    world.rank === screen && draw(frames),
  ]);
});
