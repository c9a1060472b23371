// By which addresses a rank can be reached from other hosts, and which of them to try first.
import { hostname, type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import { failure, invalid } from '../base/errors.js';
import { net } from '../base/places.js';

/** An address with the length of its network's prefix, as in 192.0.2.7/24. */
export type Cidr = string;

export function addressIn(cidr: Cidr): string {
  return cidr.split('/')[0];
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return net().isIPv6(address) ? 'ipv6' : 'ipv4';
}

export function contains(network: Cidr, address: string): boolean {
  const [base, bits] = network.split('/');
  const most = net().isIPv6(base) ? 128 : 32;
  const prefix = bits === undefined ? most : Number(bits);
  if (!net().isIP(base) || !Number.isInteger(prefix) || prefix < 0 || prefix > most) return false;
  const list = new (net().BlockList)();
  list.addSubnet(base, prefix, familyOf(base));
  return list.check(address, familyOf(address));
}

/**
 * Lists this host's addresses on `wanted`, a comma-separated list of interfaces and networks. By
 * default it lists all but loopback.
 */
export function ownAddresses(wanted: string | undefined): Cidr[] {
  return addressesAmong(networkInterfaces(), wanted, hostname());
}

/** Chooses addresses as `ownAddresses` does, among the interfaces that `host` has reported. */
export function addressesAmong(
  interfaces: NodeJS.Dict<NetworkInterfaceInfo[]>,
  wanted: string | undefined,
  host: string,
): Cidr[] {
  const all = Object.entries(interfaces)
    .flatMap(([name, entries = []]) => entries.map((entry) => ({ name, ...entry })))
    // A link-local address means nothing without the name of the caller's interface.
    .filter(({ cidr, scopeid }) => cidr !== null && !scopeid);
  const choices = wanted?.split(',').map((choice) => choice.trim());
  const chosen = all.filter(({ name, address, internal }) =>
    choices ? choices.some((choice) => choice === name || contains(choice, address)) : !internal,
  );
  if (chosen.length > 0) return chosen.map(({ cidr }) => cidr!);
  throw failure(
    'ERR_LAUNCH',
    `${host} has no address ${wanted ? `on "${wanted}"` : 'that other hosts could reach'}. ` +
      `It has ${all.map(({ name, cidr }) => `${name} ${cidr}`).join(', ') || 'none at all'}.`,
  );
}

/**
 * Orders a peer's addresses for dialling, with those on a network of ours first. An address that
 * this host has too, such as docker0's, would lead back to this host, and is left out unless there
 * is no other.
 */
export function candidates(theirs: readonly Cidr[], ours: readonly Cidr[]): string[] {
  const penalty = (address: string): number =>
    (ours.some((own) => contains(own, address)) ? 0 : 2) + Number(net().isIPv6(address));
  const all = theirs.map(addressIn);
  const foreign = all.filter((address) => !ours.some((own) => addressIn(own) === address));
  return (foreign.length > 0 ? foreign : all).toSorted((a, b) => penalty(a) - penalty(b));
}

/** The address from which NAT or a forwarder leads to this host, if the user has named one. */
export function publicAddress(env: NodeJS.ProcessEnv): string | undefined {
  const given = env.INUK_PUBLIC_ADDRESS || undefined;
  if (given === undefined || net().isIP(given)) return given;
  throw invalid('INUK_PUBLIC_ADDRESS', 'an IP address', given);
}
