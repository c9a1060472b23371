// This program is only type-checked. The compiler must reject each of the marked lines.
import { accumulate, modify, pass, read, shared, task, value, write } from 'inuktitut/tasks';

const child = task('child', [value<string>(), write<number>()], (text, out) =>
  out.set(text.length),
);
task(
  'parent',
  [read<number[]>(), write<number>(), pass(modify<number>()), accumulate((a: number, b) => a + b)],
  (list, out, later, total) => {
    child.fork('fine', out);
    child.fork('fine', later);
    // @ts-expect-error
    list.get().push(1);
    // @ts-expect-error
    out.get();
    // @ts-expect-error
    later.get();
    // @ts-expect-error
    child.fork('no right', total);
    // @ts-expect-error
    child.fork('wrong type', shared('text'));
    // @ts-expect-error
    child.fork(1, out);
  },
);
