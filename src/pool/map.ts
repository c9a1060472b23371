// `map` and `mapStream`, on whichever threads they are given.
import { invalid } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import type { MapOptions, MapStreamOptions, Pending, Service } from '../job/api.js';
import { deferred, whenFinished } from '../job/runtime.js';
import { checkInputs, isAsync, sourceOf } from './inputs.js';
import { Progress } from './progress.js';
import { type MapPlan, MapScheduler, type Sink, type Workers } from './scheduler.js';
import type { Feed, ResultStream } from './stream.js';

// The most inputs in a batch. At this size a batch's overhead is under 1% even for trivial inputs.
const MAX_BATCH = 32_768;

const NAMES = { timeout: 0, signal: 0, onProgress: 0, progress: 0, kill: 0 } as const;
const OPTIONS = {
  map: new OptionNames<MapOptions>('map', NAMES),
  mapStream: new OptionNames<MapStreamOptions>('mapStream', { ...NAMES, ordered: 0 }),
};

export interface MapRequest {
  readonly name: string;
  readonly service: Service<unknown, unknown>;
  readonly inputs: unknown;
  readonly options: MapStreamOptions;
}

export function checkService(service: unknown): Service<unknown, unknown> {
  const { name, handler } = (typeof service === 'object' && service ? service : {}) as Service<
    unknown,
    unknown
  >;
  if (typeof name === 'string' && typeof handler === 'function')
    return service as Service<unknown, unknown>;
  throw invalid('the service', 'what service() returned', service);
}

export function checkRequest(
  method: keyof typeof OPTIONS,
  given: unknown,
  inputs: unknown,
  options: MapStreamOptions | undefined,
): MapRequest {
  const service = checkService(given);
  checkInputs(inputs);
  OPTIONS[method].check(options);
  if (options?.onProgress !== undefined && typeof options.onProgress !== 'function')
    throw invalid('onProgress', 'a function', options.onProgress);
  return { name: `the map of "${service.name}"`, service, inputs, options: options ?? {} };
}

function planFor({ world }: Workers, { name, service, inputs, options }: MapRequest): MapPlan {
  const later = (action: () => void): void => whenFinished(world.yield(), action, action);
  return { name, service, source: sourceOf(inputs, later), kill: options.kill === true };
}

export function startMap(workers: Workers, request: MapRequest): Pending<unknown[]> {
  const { name, inputs, options } = request;
  const plan = planFor(workers, request);
  const { total } = plan.source;
  const { pending, resolve, reject } = deferred<unknown[]>(workers.world, {
    name,
    timeout: options.timeout,
    signal: options.signal,
    needsAwait: isAsync(inputs) ? `the async inputs of ${name}` : undefined,
    onGiveUp: () => (scheduler.stop(), progress?.end()),
  });
  if (options.signal?.aborted) return pending;
  const progress = Progress.for(options, total);
  const all: unknown[] = [];
  const sink: Sink = {
    isEager: progress !== undefined,
    isSequential: false,
    isBehind: false,
    maxBatch: MAX_BATCH,
    hasRoom: () => true,
    put(start, results, skip) {
      all.length = Math.max(all.length, start + results.length);
      for (let offset = skip; offset < results.length; offset++)
        all[start + offset] = results[offset];
      progress?.add(results.length - skip);
    },
    end: () => (progress?.end(), resolve(all)),
    fail: (error) => (progress?.end(), reject(error)),
  };
  const scheduler = new MapScheduler(workers, plan, sink);
  scheduler.advance();
  return pending;
}

export function startStream<R>(
  workers: Workers,
  request: MapRequest,
  stream: ResultStream<R>,
): Feed {
  const { timeout, signal } = request.options;
  const plan = planFor(workers, request);
  const limit = deferred<void>(workers.world, { name: request.name, timeout, signal });
  const progress = Progress.for(request.options, plan.source.total);
  const scheduler = new MapScheduler(workers, plan, stream);
  whenFinished(
    limit.pending,
    () => {},
    (error) => stream.abort(error),
  );
  return {
    progress,
    advance: () => scheduler.advance(),
    stop: () => (scheduler.stop(), limit.resolve(), progress?.end()),
  };
}
