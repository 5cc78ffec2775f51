import type { IncomingHttpHeaders } from 'node:http';
import ipaddr from 'ipaddr.js';
import { DataError } from '../yang/errors.js';

export function isLoopback(host: string): boolean {
  return host.toLowerCase() === 'localhost' || (ipaddr.isValid(host) && ipaddr.process(host).range() === 'loopback');
}

/** Any local client is let in. A web page is not one, although the browser that shows it is local. */
export function refuseWebPages({ host, origin }: IncomingHttpHeaders): void {
  if (host !== undefined && !isLoopback(host.replace(/:\d+$/, '').replace(/^\[|\]$/g, ''))) {
    throw new DataError('access-denied', 'the Host header must name this machine: localhost or a loopback address');
  }
  if (origin !== undefined && origin !== `http://${host}`)
    throw new DataError('access-denied', 'requests from another origin are refused');
}
