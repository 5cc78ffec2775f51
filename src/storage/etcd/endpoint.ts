// One etcd server over gRPC. Only the protocol definition and types of `etcd3` are used: its own connections cannot set
// a server name for a login, and it leaks one connection per login.

import { createRequire } from 'node:module';
import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import {
  type CallOptions,
  type ChannelCredentials,
  Client,
  type ClientDuplexStream,
  credentials,
  Metadata,
} from '@grpc/grpc-js';
import { loadSync, type MethodDefinition, type ServiceDefinition } from '@grpc/proto-loader';
import type * as Etcd3 from 'etcd3';
import { needsLogin, needsNoLogin } from './errors.js';

export interface EndpointOptions {
  /** Without `ca`, the system's authorities are trusted. */
  readonly tls: { readonly ca?: Buffer; readonly cert?: Buffer; readonly key?: Buffer };
  readonly user?: { readonly name: string; readonly password: string };
}

interface Calls {
  'KV/Range': [Etcd3.IRangeRequest, Etcd3.IRangeResponse];
  'KV/Txn': [Etcd3.ITxnRequest, Etcd3.ITxnResponse];
  'KV/Compact': [Etcd3.ICompactionRequest, Etcd3.ICompactionResponse];
  'Lease/LeaseGrant': [Etcd3.ILeaseGrantRequest, Etcd3.ILeaseGrantResponse];
  'Lease/LeaseRevoke': [Etcd3.ILeaseRevokeRequest, Etcd3.ILeaseRevokeResponse];
  'Auth/Authenticate': [Etcd3.IAuthenticateRequest, Etcd3.IAuthenticateResponse];
}

interface Streams {
  'Watch/Watch': [Etcd3.IWatchRequest, Etcd3.IWatchResponse];
  'Lease/LeaseKeepAlive': [Etcd3.ILeaseKeepAliveRequest, Etcd3.ILeaseKeepAliveResponse];
}

const PROTOCOL = loadSync(createRequire(import.meta.url).resolve('etcd3/proto/rpc.proto'), {
  keepCase: true,
  longs: String,
  enums: String,
  defaults: true,
  oneofs: true,
});

const CHANNEL_OPTIONS = {
  'grpc.max_receive_message_length': -1,
  'grpc.initial_reconnect_backoff_ms': 200,
  'grpc.max_reconnect_backoff_ms': 1000,
  'grpc.enable_http_proxy': 0,
};

/** gRPC always sends a server name, which RFC 6066 forbids to be an address. No real host has this name. */
const NO_SERVER_NAME = 'etcd.invalid';

function methodOf<Request, Response>(name: keyof Calls | keyof Streams): MethodDefinition<Request, Response> {
  const [service, method] = name.split('/') as [string, string];
  const found: unknown = (PROTOCOL[`etcdserverpb.${service}`] as ServiceDefinition)[method];
  return found as MethodDefinition<Request, Response>;
}

function connect(url: string, { ca, cert, key }: EndpointOptions['tls']): Client {
  const target = url.replace(/^https?:\/\//, '');
  if (!url.startsWith('https:')) return new Client(target, credentials.createInsecure(), CHANNEL_OPTIONS);
  const host = new URL(url).hostname.replace(/^\[|\]$/g, '');
  const secure: ChannelCredentials = credentials.createSsl(ca, key, cert, {
    checkServerIdentity: (_, shown) => checkServerIdentity(host, shown),
  });
  const naming = isIP(host) ? { 'grpc.ssl_target_name_override': NO_SERVER_NAME } : {};
  return new Client(target, secure, { ...CHANNEL_OPTIONS, ...naming });
}

/** Logs in when a call needs it. A call with a stale login fails, and the next call logs in again. */
export class Endpoint {
  private readonly client: Client;
  private login: Promise<Metadata> | undefined;

  constructor(
    url: string,
    private readonly options: EndpointOptions,
    private readonly loginMs: number,
  ) {
    this.client = connect(url, options.tls);
  }

  async call<Name extends keyof Calls>(
    name: Name,
    request: Calls[Name][0],
    options: CallOptions,
  ): Promise<Calls[Name][1]> {
    const login = this.logIn();
    return this.send(name, request, await login, options).catch((error: unknown) => {
      this.dropIfStale(login, error);
      throw error;
    });
  }

  async stream<Name extends keyof Streams>(
    name: Name,
    options: CallOptions = {},
  ): Promise<ClientDuplexStream<Streams[Name][0], Streams[Name][1]>> {
    const { path, requestSerialize, responseDeserialize } = methodOf<Streams[Name][0], Streams[Name][1]>(name);
    const login = this.logIn();
    return this.client
      .makeBidiStreamRequest(path, requestSerialize, responseDeserialize, await login, options)
      .on('error', (error) => this.dropIfStale(login, error));
  }

  close(): void {
    this.client.close();
  }

  private logIn(): Promise<Metadata> {
    this.login ??= this.authenticate().catch((error: unknown) => {
      this.login = undefined;
      throw error;
    });
    return this.login;
  }

  private async authenticate(): Promise<Metadata> {
    const { user } = this.options;
    const metadata = new Metadata();
    if (!user) return metadata;
    try {
      const { token } = await this.send('Auth/Authenticate', user, metadata, { deadline: Date.now() + this.loginMs });
      metadata.set('token', token);
    } catch (error) {
      if (!needsNoLogin(error)) throw error;
    }
    return metadata;
  }

  private dropIfStale(login: Promise<Metadata>, error: unknown): void {
    if (login === this.login && needsLogin(error)) this.login = undefined;
  }

  private send<Name extends keyof Calls>(
    name: Name,
    request: Calls[Name][0],
    metadata: Metadata,
    options: CallOptions,
  ): Promise<Calls[Name][1]> {
    const { path, requestSerialize, responseDeserialize } = methodOf<Calls[Name][0], Calls[Name][1]>(name);
    return new Promise((resolve, reject) => {
      this.client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        metadata,
        options,
        (error, reply) => (reply ? resolve(reply) : reject(error)),
      );
    });
  }
}
