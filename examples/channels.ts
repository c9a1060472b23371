// Typed channels with any number of senders and receivers, on ports. A receiver asks the channel's home
// for a value, so each goes to whoever is free first.
//
//   inuk run -n 3 examples/channels.ts
import { run, type World } from 'inuktitut';

/** Every rank makes it, and every rank closes it once it has no more to send. */
function channel<T>(world: World, name: string, home: number) {
  const values = world.port<{ value: T } | 'closed'>(`${name} values`, { capacity: 4096 });
  const wishes = world.port(`${name} wishes`);
  const answers = world.port<{ value: T } | 'closed'>(`${name} answers`);

  async function serve(): Promise<void> {
    for (let senders = world.size, receivers = world.size; receivers > 0;) {
      const { source } = await wishes.recv();
      let item: { value: T } | 'closed' = 'closed';
      while (senders > 0 && (item = (await values.recv()).value) === 'closed') senders--;
      if (item === 'closed') receivers--;
      await answers.send(source, item);
    }
  }
  const served = world.rank === home ? serve() : undefined;

  return {
    send: (value: T) => values.send(home, { value }),
    close: () => values.send(home, 'closed'),
    async *[Symbol.asyncIterator](): AsyncGenerator<T> {
      for (;;) {
        await wishes.send(home, undefined);
        const { value: item } = await answers.recv();
        if (item === 'closed') return served;
        yield item.value;
      }
    },
  };
}

await run(async (world) => {
  const words = channel<string>(world, 'words', 0);
  const produce = async (): Promise<void> => {
    for (let n = world.rank; n < 1000; n += world.size) await words.send(String(n));
    await words.close();
  };
  const consume = async (): Promise<number> => {
    let digits = 0;
    for await (const word of words) digits += word.length;
    return digits;
  };
  const [, digits] = await Promise.all([produce(), consume()]);
  const total = await world.reduce(digits, 'sum');
  if (world.rank === 0) console.log(`the numbers below 1000 have ${total} digits`);
});
