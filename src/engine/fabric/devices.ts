// The devices that libfabric has on a host, and which one each host of a job uses.
import { net } from '../../base/places.js';
import { addon, fromAddon } from '../addon.js';
import { addressIn, type Cidr, contains } from '../addresses.js';

/** The settings that open the transport `ofi`. */
export interface Device {
  /** Such as "verbs;ofi_rxm": the provider that drives the device, and then those on top of it. */
  readonly provider: string;
  readonly domain: string;
  /** An IP address, or empty if the provider has addresses of another kind. */
  readonly address: string;
}

/** What one host offers. */
export interface HostDevices {
  readonly host: string;
  /** In libfabric's order, which has the best first. */
  readonly devices: readonly Device[];
  /** The host's addresses that `--interface` allows. Empty in a job on one host. */
  readonly addresses: readonly Cidr[];
}

// The providers that need fabric hardware. psm3 is left out, since it also runs over plain
// Ethernet.
const HARDWARE = new Set(['verbs', 'efa', 'cxi', 'opx', 'psm2', 'gni']);
const WITHIN_A_HOST = new Set(['shm', 'sm2']);

export function isHardware(provider: string): boolean {
  // ofi_rxd makes datagrams reliable in software, which auto does not choose by itself.
  return HARDWARE.has(provider.split(';')[0]) && !provider.endsWith(';ofi_rxd');
}

/** Loads libfabric. Throws ERR_FABRIC if that fails. */
export function listDevices(): Device[] {
  try {
    return addon().discover('ofi') as unknown as Device[];
  } catch (error) {
    throw fromAddon(error);
  }
}

/** The providers of these devices, with the hardware ones first. */
export function providersOf(devices: readonly Device[]): string[] {
  const all = [...new Set(devices.map(({ provider }) => provider))];
  return all.toSorted((a, b) => Number(isHardware(b)) - Number(isHardware(a)));
}

/**
 * Returns the devices that a job may use. A provider that runs over IP has the same limits as TCP:
 * loopback in a job on one host, if that is among its devices, and otherwise `addresses`.
 */
export function usableDevices(
  devices: readonly Device[],
  addresses: readonly Cidr[] | undefined,
): Device[] {
  const isAllowed = ({ address }: Device): boolean =>
    addresses ? addresses.map(addressIn).includes(address) : ['127.0.0.1', '::1'].includes(address);
  return providersOf(devices).flatMap((provider) => {
    if (addresses && WITHIN_A_HOST.has(provider)) return [];
    const own = devices.filter((device) => device.provider === provider);
    const allowed = own.filter(isAllowed);
    const needsAllowed = addresses && !isHardware(provider) && own.some(({ address }) => address);
    const isIPv6 = ({ address }: Device): number => Number(net().isIPv6(address));
    return (allowed.length > 0 || needsAllowed ? allowed : own).toSorted(
      (a, b) => isIPv6(a) - isIPv6(b),
    );
  });
}

/** The best provider that all hosts have. */
export function commonProvider(hosts: readonly HostDevices[]): string | undefined {
  return providersOf(hosts[0].devices).find((provider) =>
    hosts.every(({ devices }) => devices.some((device) => device.provider === provider)),
  );
}

/**
 * A device of `provider` for each host. An endpoint has one address, so a network that all hosts
 * are on is preferred. An address that several hosts have, as docker0's, leads to none of the others.
 */
export function chooseDevices(hosts: readonly HostDevices[], provider: string): Device[] {
  const all = hosts.map(({ devices }) => devices.filter((device) => device.provider === provider));
  const owners = new Map<string, number>();
  for (const devices of all)
    for (const address of new Set(devices.map((device) => device.address)))
      owners.set(address, (owners.get(address) ?? 0) + 1);
  const distinct = all.map((devices) =>
    devices.filter(({ address }) => address && owners.get(address) === 1),
  );
  for (const { address } of distinct[0]) {
    const network = hosts[0].addresses.find((cidr) => addressIn(cidr) === address);
    if (!network) continue;
    const chosen = distinct.map((devices) =>
      devices.find((each) => contains(network, each.address)),
    );
    if (chosen.every((device) => device !== undefined)) return chosen;
  }
  return all.map((devices, index) => distinct[index][0] ?? devices[0]);
}
