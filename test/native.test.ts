import { allowedCpus, attach, createEngine, parkingLot, setThreadCpus } from 'inuktitut/native';
import { expect, onTestFinished, test } from 'vitest';

test('a runtime can use the rings and the parking lot by themselves', () => {
  const engine = createEngine(0, 1, new Uint8Array(16), true);
  engine.start([['unused']], 1);
  const endpoint = attach(engine.id, 0, () => {});
  onTestFinished(() => endpoint.close());
  const registers = new Int32Array(endpoint.registers);
  const nextKind = () => (
    endpoint.next(),
    registers[3] < 0 ? undefined : new Uint8Array(endpoint.inbox)[registers[3] + 16]
  );

  new Uint8Array(endpoint.staging)[0] = 200;
  registers.set([0, 24]);
  endpoint.sendStaged();
  expect([nextKind(), nextKind()]).toEqual([200, undefined]);

  const lot = parkingLot(engine.id, 0);
  const { id, memory } = lot.create();
  lot.park(id, 0);
  expect(new Int32Array(memory)[1]).toBe(1);
  lot.wake(id);
  expect([nextKind(), new Int32Array(memory)[1]]).toEqual([4, 0]);
  expect(() => lot.wake(id + 1)).toThrow('there is no lock');
});

test('it can pin a thread', () => {
  const cpus = allowedCpus();
  setThreadCpus([cpus[0]]);
  expect(allowedCpus()).toEqual([cpus[0]]);
  setThreadCpus(cpus);
  expect(() => setThreadCpus([])).toThrow('could not pin');
});
