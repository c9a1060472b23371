// How the ranks of a job agree on a provider of libfabric, and open it. Every rank takes every step.
import { writeSync } from 'node:fs';
import { failure, messageOf } from '../../base/errors.js';
import { hostSilence } from '../../base/limits.js';
import { unlogged } from '../../base/loader.js';
import { now } from '../../core/clock.js';
import { addressOf, BODY, Kind, writeHeader } from '../../wire/frame.js';
import { addon, type Engine, type SocketAddress } from '../addon.js';
import { ownAddresses } from '../addresses.js';
import { NativeTransport } from '../native/transport.js';
import type { Rendezvous } from '../rendezvous.js';
import { findRoutes, listenOnLoopback, type Place } from '../routes.js';
import {
  chooseDevices,
  commonProvider,
  type Device,
  type HostDevices,
  isHardware,
  listDevices,
  providersOf,
  usableDevices,
} from './devices.js';

export interface FabricJob {
  readonly rendezvous: Rendezvous;
  readonly secret: Uint8Array;
  readonly places: readonly Place[];
  readonly env: NodeJS.ProcessEnv;
  /** Whether this rank has a CPU of its own, and so spins while it waits. */
  readonly spins: boolean;
}

/** Why a step has failed, on whichever rank. All ranks learn of it, so they stay in step. */
class StepFailure extends Error {}

type Outcome<T> = { readonly value: T } | { readonly error: string };

// Connections of ofi_rxm take some 40 ms. A network that drops packets gives no sign at all.
const TRIAL_MS = 5000;
const MAX_HOSTS_NAMED = 4;

let hasGivenNotice = false;

/**
 * Opens libfabric between all ranks, even on one host, for the transport ofi. Returns their new
 * addresses.
 */
export async function openForAll(engine: Engine, job: FabricJob): Promise<Place[]> {
  try {
    return await openAndListen(engine, job, await agreeOnDevice(job, false));
  } catch (error) {
    throw error instanceof StepFailure ? failure('ERR_FABRIC', error.message) : error;
  }
}

/**
 * Opens libfabric if it works between all hosts, for the transport auto. Otherwise prints why not.
 */
export async function openIfAllHaveHardware(engine: Engine, job: FabricJob): Promise<boolean> {
  try {
    const device = await agreeOnDevice(job, true);
    await testConnectivity(job, device);
    await onAllRanks(job, () => openDevice(engine, job, device));
    return true;
  } catch (error) {
    if (!(error instanceof StepFailure)) throw error;
    const text = `inuk: hosts use TCP, and not libfabric: ${error.message}\n`;
    if (job.rendezvous.rank === 0 && !hasGivenNotice) unlogged(() => writeSync(2, text));
    hasGivenNotice = true;
    return false;
  }
}

/** Gives each rank's result, or throws the StepFailure of the first that has failed. */
async function onAllRanks<T>({ rendezvous, places }: FabricJob, step: () => T): Promise<T[]> {
  let own: Outcome<T>;
  try {
    own = { value: unlogged(step) };
  } catch (error) {
    own = { error: messageOf(error).replace(/^ERR_\w+: /, '') };
  }
  return (await rendezvous.exchange(own)).map((outcome, rank) => {
    if ('error' in outcome) throw new StepFailure(`on ${places[rank].host}, ${outcome.error}`);
    return outcome.value;
  });
}

/** Chooses this rank's device. The first rank of each host reports what libfabric finds there. */
async function agreeOnDevice(job: FabricJob, needsHardware: boolean): Promise<Device> {
  const { rendezvous, places, env } = job;
  const networks = [...new Set(places.map(({ network }) => network))];
  const { host, network } = places[rendezvous.rank];
  const isFirst = places.findIndex((place) => place.network === network) === rendezvous.rank;
  const reports = await onAllRanks(job, (): HostDevices | null => {
    // Every rank loads libfabric now, in parallel, since loading is slow.
    const all = listDevices();
    if (!isFirst) return null;
    const addresses =
      networks.length > 1 ? ownAddresses(env.INUK_INTERFACE || undefined) : undefined;
    const devices = usableDevices(all, addresses).filter(
      ({ provider }) => !needsHardware || isHardware(provider),
    );
    if (devices.length > 0) return { host, devices, addresses: addresses ?? [] };
    throw new Error(whyNoDevice(all, needsHardware));
  });
  const hosts = reports.filter((report) => report !== null);
  const provider = commonProvider(hosts);
  if (provider) return chooseDevices(hosts, provider)[networks.indexOf(network)];
  const kinds = new Map(hosts.map((each) => [providersOf(each.devices).join(', '), each.host]));
  const lists = [...kinds].slice(0, MAX_HOSTS_NAMED).map(([list, name]) => `${name} has ${list}`);
  throw new StepFailure(`the hosts have no provider in common: ${lists.join(', and ')}.`);
}

function whyNoDevice(all: readonly Device[], needsHardware: boolean): string {
  const { FI_PROVIDER } = process.env;
  const limit = FI_PROVIDER !== undefined ? ` that FI_PROVIDER=${FI_PROVIDER} allows` : '';
  if (all.length === 0)
    return `libfabric has no provider of reliable datagrams${limit}. \`inuk doctor\` lists the providers.`;
  if (needsHardware)
    return `libfabric has no hardware provider${limit}. It has ${providersOf(all).join(', ')}. --transport ofi uses any.`;
  const devices = new Set(all.map(({ provider, domain }) => `${provider} on ${domain}`));
  return (
    `none of libfabric's devices can reach other hosts. It has ${[...devices].join(', ')}. ` +
    'Check --interface, FI_PROVIDER, and variables such as FI_TCP_IFACE.'
  );
}

function openDevice(engine: Engine, { spins }: FabricJob, device: Device): void {
  // With a descriptor to sleep on, the provider tcp takes 3 µs longer for each message. A rank that
  // spins seldom sleeps, and so does better without.
  const polls = spins && device.provider.split(';')[0] === 'tcp';
  engine.open('ofi', Object.entries(polls ? { ...device, polls: 'yes' } : device));
}

async function openAndListen(engine: Engine, job: FabricJob, device: Device): Promise<Place[]> {
  const addresses = await onAllRanks(job, (): SocketAddress => {
    openDevice(engine, job, device);
    return listenOnLoopback(engine, 'ofi');
  });
  return job.places.map((place, rank) => ({ ...place, address: addresses[rank] }));
}

/**
 * Tests the fabric by passing a frame from each rank to the next, on a temporary engine. Hosts may
 * have cards that are not cabled or configured to reach each other, and should then use TCP.
 */
async function testConnectivity(job: FabricJob, device: Device): Promise<void> {
  const { rendezvous, secret, env } = job;
  const { rank, size } = rendezvous;
  const engine = addon().createEngine(rank, size, secret, true, hostSilence());
  let transport: NativeTransport | undefined;
  try {
    const places = await openAndListen(engine, job, device);
    const routes = await findRoutes(engine, 'ofi', rendezvous, places, env);
    engine.start(
      routes,
      0,
      routes.map(() => 'ofi'),
    );
    const own = (transport = new NativeTransport(engine.id, 0, false));
    writeHeader(own.staging, Kind.FlushMarker, 0, 0, 0);
    own.send(addressOf((rank + 1) % size, 0), BODY);
    await onAllRanks(job, () => {
      if (awaitFrame(own) === Kind.FlushMarker) return null;
      const sender = places.at(rank - 1)!.host;
      throw new Error(`nothing arrived from ${sender} by the provider ${device.provider}.`);
    });
  } finally {
    transport?.close();
    engine.stop();
  }
}

/** Gives the kind of the first frame, which is a Fault if the engine has failed. */
function awaitFrame(transport: NativeTransport): number | undefined {
  for (const deadline = now() + TRIAL_MS; now() < deadline; transport.block(deadline - now())) {
    const frame = transport.next(0);
    if (frame) return frame.kind;
  }
  return undefined;
}
