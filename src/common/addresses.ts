import type { Socket } from 'node:net';
import { hostname } from 'node:os';
import ipaddr from 'ipaddr.js';

export function isLoopback(host: string): boolean {
  return host.toLowerCase() === 'localhost' || (ipaddr.isValid(host) && ipaddr.process(host).range() === 'loopback');
}

/** Returns the name under which other machines can reach a listener. */
export function reachableHost(host: string): string {
  return ipaddr.isValid(host) && ipaddr.process(host).range() === 'unspecified' ? hostname() : host;
}

export function formatAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Returns the remote address and port of a connection. */
export function peerOf({ remoteAddress = '', remotePort = 0 }: Socket): string {
  return formatAddress(remoteAddress, remotePort);
}
