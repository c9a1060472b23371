// Heat spreading over a square plate, cut into strips (1d) or blocks (2d):
//
//   inuk run -n 4 examples/jacobi.ts 2d
import { deepStrictEqual } from 'node:assert';
import { run } from 'inuktitut';

const N = 96;
const SWEEPS = 100;

/** Some rows and columns of the plate, inside a border of one cell. */
class Block {
  cells: Float64Array;
  private spare: Float64Array;
  private readonly pitch: number;

  constructor(
    readonly top: number,
    readonly left: number,
    readonly height: number,
    readonly width: number,
  ) {
    this.pitch = width + 2;
    this.cells = new Float64Array((height + 2) * this.pitch);
    // The plate's top edge is hot, and more so to the right.
    for (let x = 1; top === 0 && x <= width; x++) this.cells[x] = left + x;
    this.spare = this.cells.slice();
  }

  row(y: number): number[] {
    return Array.from({ length: this.width }, (_, x) => y * this.pitch + x + 1);
  }

  column(x: number): number[] {
    return Array.from({ length: this.height }, (_, y) => (y + 1) * this.pitch + x);
  }

  /** Returns the largest change. */
  sweep(): number {
    const { cells, spare, pitch } = this;
    let change = 0;
    for (let y = 1; y <= this.height; y++) {
      for (let at = y * pitch + 1; at <= y * pitch + this.width; at++) {
        spare[at] = (cells[at - pitch] + cells[at + pitch] + cells[at - 1] + cells[at + 1]) / 4;
        change = Math.max(change, Math.abs(spare[at] - cells[at]));
      }
    }
    [this.cells, this.spare] = [spare, cells];
    return change;
  }

  /** Of a rectangle of the plate. */
  values({ top, left, height, width }: Block): number[] {
    const rows = Array.from({ length: height }, (_, y) => this.row(top - this.top + y + 1));
    return rows
      .flatMap((row) => row.slice(left - this.left, left - this.left + width))
      .map((at) => this.cells[at]);
  }
}

await run(async (world) => {
  const { rank, size } = world;
  let columns = process.argv[2] === '2d' ? Math.floor(Math.sqrt(size)) : 1;
  while (size % columns !== 0) columns--;
  const rows = size / columns;
  const [y, x] = [Math.floor(rank / columns), rank % columns];
  const edge = (index: number, parts: number): number => Math.floor((N * index) / parts);
  const [top, left] = [edge(y, rows), edge(x, columns)];
  const block = new Block(top, left, edge(y + 1, rows) - top, edge(x + 1, columns) - left);

  const { height, width } = block;
  const sides = [
    y > 0 && { peer: rank - columns, own: block.row(1), border: block.row(0) },
    y < rows - 1 && { peer: rank + columns, own: block.row(height), border: block.row(height + 1) },
    x > 0 && { peer: rank - 1, own: block.column(1), border: block.column(0) },
    x < columns - 1 && {
      peer: rank + 1,
      own: block.column(width),
      border: block.column(width + 1),
    },
  ].filter((side) => side !== false);

  const halo = world.port<Float64Array>('halo');
  let change = 0;
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const { peer, own } of sides)
      await halo.send(
        peer,
        Float64Array.from(own, (at) => block.cells[at]),
      );
    for (const { peer, border } of sides) {
      const { value } = await halo.recv({ from: peer });
      border.forEach((at, i) => (block.cells[at] = value[i]));
    }
    change = block.sweep();
  }

  const whole = new Block(0, 0, N, N);
  for (let sweep = 0; sweep < SWEEPS; sweep++) whole.sweep();
  deepStrictEqual(block.values(block), whole.values(block));
  const largest = await world.reduce(change, 'max');
  if (rank > 0) return;
  console.log(
    `${rows} × ${columns} blocks; the last sweep changed a cell by ${largest?.toFixed(4)} at most.`,
  );
  console.log('The result and the sequential one are equal bit for bit.');
});
