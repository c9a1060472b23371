// Which device each host uses, from lists as libfabric gives them.
import { expect, test } from 'vitest';
import { chooseDevices, commonProvider, usableDevices } from '../../src/engine/fabric/devices.js';

const device = (provider, domain, address = '') => ({ provider, domain, address });
const overTcp = (...addresses) => addresses.map((address) => device('tcp;ofi_rxm', 'eth', address));
const host = (...cidrs) => ({
  addresses: cidrs,
  devices: overTcp(...cidrs.map((cidr) => cidr.split('/')[0])),
});
const addressesOf = (devices) => devices.map(({ address }) => address);

test('a job on one host keeps to loopback, and one on several to its interfaces', () => {
  const all = [...overTcp('192.0.2.1', 'fe80::1%eth0', '::1', '127.0.0.1'), device('shm', 'shm')];
  expect(addressesOf(usableDevices(all, undefined))).toEqual(['127.0.0.1', '::1', '']);
  expect(addressesOf(usableDevices(all, ['192.0.2.1/24']))).toEqual(['192.0.2.1']);
  expect(usableDevices(all, ['198.51.100.1/24'])).toEqual([]);
});

test('hardware comes first, whichever interface carries the TCP connections', () => {
  const verbs = device('verbs;ofi_rxm', 'mlx5_0', '203.0.113.1');
  const devices = usableDevices([...overTcp('192.0.2.1'), verbs], ['192.0.2.1/24']);
  expect(devices[0]).toBe(verbs);
  expect(commonProvider([{ devices }, { devices }])).toBe('verbs;ofi_rxm');
  expect(commonProvider([{ devices }, { devices: overTcp('192.0.2.2') }])).toBe('tcp;ofi_rxm');
  expect(commonProvider([{ devices }, { devices: [device('cxi', 'cxi0')] }])).toBe(undefined);
});

test('hosts take a network that all are on, and never an address that two have', () => {
  const DOCKER = '198.51.100.1/24';
  const chosen = (...hosts) => addressesOf(chooseDevices(hosts, 'tcp;ofi_rxm'));
  expect(
    chosen(host(DOCKER, '203.0.113.1/24', '192.0.2.1/24'), host(DOCKER, '192.0.2.2/24')),
  ).toEqual(['192.0.2.1', '192.0.2.2']);
  expect(chosen(host(DOCKER, '203.0.113.1/24'), host(DOCKER, '192.0.2.2/24'))).toEqual([
    '203.0.113.1',
    '192.0.2.2',
  ]);
});
