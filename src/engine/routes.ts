// Where a rank listens, and at which addresses it dials each of the others.
import { net } from '../base/places.js';
import type { Engine, SocketAddress } from './addon.js';
import { addressIn, candidates, ownAddresses, publicAddress } from './addresses.js';
import type { Rendezvous } from './rendezvous.js';

/** Where a rank is. */
export interface Place {
  readonly host: string;
  /** Names a network namespace of a system. Ranks in the same one can share memory. */
  readonly network: string;
  /** Where the ranks in that namespace reach this one. */
  readonly address: SocketAddress;
}

const LOOPBACK = '127.0.0.1';

export function listenOnLoopback(engine: Pick<Engine, 'listen'>, transport: string): SocketAddress {
  return [LOOPBACK, engine.listen([LOOPBACK, 0], undefined, transport)];
}

/**
 * Returns the addresses to try for each rank. Only in a job on several hosts does a rank listen for
 * other hosts, with `transport`. Every rank must call this.
 */
export async function findRoutes(
  engine: Pick<Engine, 'listen'>,
  transport: string,
  rendezvous: Rendezvous,
  places: readonly Place[],
  env: NodeJS.ProcessEnv,
): Promise<SocketAddress[][]> {
  const { network } = places[rendezvous.rank];
  if (places.every((place) => place.network === network))
    return places.map(({ address }) => [address]);
  const [wanted, alias] = [env.INUK_INTERFACE || undefined, publicAddress(env)];
  const addresses = ownAddresses(wanted);
  const listen = (address: string): number => engine.listen([address, 0], alias, transport);
  const everywhere = addresses.some((cidr) => net().isIPv6(addressIn(cidr))) ? '::' : '0.0.0.0';
  const common = wanted ? undefined : listen(everywhere);
  const ports = addresses.map((cidr) => common ?? listen(addressIn(cidr)));
  const all = await rendezvous.exchange({ addresses: alias ? [alias] : addresses, ports });
  return all.map((theirs, rank) => {
    if (places[rank].network === network) return [places[rank].address];
    const plain = theirs.addresses.map(addressIn);
    return candidates(theirs.addresses, addresses).map(
      (address) => [address, theirs.ports[plain.indexOf(address)]] as const,
    );
  });
}
