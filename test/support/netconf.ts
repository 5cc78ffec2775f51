import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import ssh2, { type ClientChannel } from 'ssh2';
import { onTestFinished } from 'vitest';
import { hostAddress } from './entries.js';
import { eventually } from './eventually.js';
import { stopProcess } from './ovs.js';

export const BASE = 'urn:ietf:params:xml:ns:netconf:base:1.0';
export const CONTROLLER = 'xmlns="http://clicon.org/controller"';
export const OK = '<ok/>';

export const operation = (name: string) => ` xmlns:nc="${BASE}" nc:operation="${name}"`;
export const creator = (tag: string) => ` xmlns:cl="http://clicon.org/lib" cl:creator="${tag}"`;
export const textOf = (xml: string, name: string) =>
  [...xml.matchAll(new RegExp(`<${name}(?: [^>]*)?>([^<]*)<`, 'g'))].map((each) => each[1]);

export const inNode = (xml: string, node = 1) =>
  `<nodes xmlns="urn:opendaylight:inventory"><node><id>openflow:${node}</id>${xml}</node></nodes>`;
export const inTable = (xml: string, node = 1) =>
  inNode(`<table xmlns="urn:opendaylight:flow:inventory"><id>0</id>${xml}</table>`, node);

/** Returns the XML form of the flow that `flow` in entries.ts builds. */
export function flowXml(id: string, host: number, port = 2, attributes = ''): string {
  return `<flow${attributes}><id>${id}</id><priority>10</priority><match><ethernet-match><ethernet-type><type>2048</type></ethernet-type></ethernet-match>
    <ipv4-destination>${hostAddress(host)}/32</ipv4-destination></match><instructions><instruction><order>0</order><apply-actions><action><order>0</order>
    <output-action><output-node-connector>${port}</output-node-connector></output-action></action></apply-actions></instruction></instructions></flow>`;
}

/** Opens a session of Python's ncclient. */
export async function ncclient(address: string, user = 'anyone', password = 'anything') {
  const driver = fileURLToPath(new URL('ncclient_driver.py', import.meta.url));
  const child = spawn('/usr/bin/python3', ['-W', 'ignore', driver, ...address.split(':'), user, password], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => stopProcess(child));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const answer = async () => JSON.parse((await lines.next()).value);
  const capabilities: string[] = await answer();
  function call(method: string, args: object = {}): Promise<string> {
    child.stdin.write(`${JSON.stringify([method, args])}\n`);
    return answer();
  }
  return {
    capabilities,
    call,
    dispatch: (xml: string) => call('dispatch', { xml }),
    edit: (target: string, xml: string) =>
      call('edit_config', { target, config: `<config xmlns="${BASE}">${xml}</config>` }),
  };
}

/** A NETCONF client that can also send malformed messages. Its framing shares no code with the server's. */
export class Netconf {
  readonly notifications: string[] = [];
  readonly messages: string[] = [];
  hostKey = '';
  id = 0;
  isClosed = false;
  channel: ClientChannel;
  private readonly ssh = new ssh2.Client();
  private isChunked = false;
  private pending = '';

  static async open(
    address: string,
    { username = 'anyone', password = 'anything', version = '1.1', ...login } = {},
  ): Promise<Netconf> {
    const client = new Netconf();
    const [host, port] = address.split(':');
    onTestFinished(() => client.drop());
    const hostVerifier = (key: Buffer) => {
      client.hostKey = key.toString('base64');
      return true;
    };
    await once(
      client.ssh
        .on('error', () => undefined)
        .connect({ host, port: Number(port), username, password, hostVerifier, ...login }),
      'ready',
    );
    client.ssh.setNoDelay(true);
    client.channel = await new Promise((resolve, reject) =>
      client.ssh.subsys('netconf', (error, channel) => (error ? reject(error) : resolve(channel))),
    );
    client.channel
      .on('data', (bytes: Buffer) => client.receive(bytes))
      .on('close', () => {
        client.isClosed = true;
      });
    client.id = Number(textOf(await client.next(), 'session-id')[0]);
    client.send(
      `<hello xmlns="${BASE}"><capabilities><capability>urn:ietf:params:netconf:base:${version}</capability></capabilities></hello>`,
    );
    client.isChunked = version === '1.1';
    return client;
  }

  send(message: string): void {
    this.channel.write(this.isChunked ? `\n#${Buffer.byteLength(message)}\n${message}\n##\n` : `${message}]]>]]>`);
  }

  next(): Promise<string> {
    return eventually(() => this.messages.shift());
  }

  /** Sends an RPC, and resolves to the content of the reply. */
  async rpc(xml: string): Promise<string> {
    this.send(`<rpc xmlns="${BASE}" message-id="1">${xml}</rpc>`);
    return (await this.next()).replace(/^<rpc-reply[^>]*>|<\/rpc-reply>$/g, '');
  }

  edit(target: string, xml: string, options = ''): Promise<string> {
    return this.rpc(`<edit-config><target><${target}/></target>${options}<config>${xml}</config></edit-config>`);
  }

  read(source: string, filter?: string): Promise<string> {
    return this.rpc(
      `<get-config><source><${source}/></source>${filter === undefined ? '' : `<filter>${filter}</filter>`}</get-config>`,
    );
  }

  lock(target: string, verb = 'lock'): Promise<string> {
    return this.rpc(`<${verb}><target><${target}/></target></${verb}>`);
  }

  /** Registers this session as a service handler. */
  handle(...services: string[]): Promise<string> {
    const filter = `<filter><services-commit ${CONTROLLER}>${services.map((name) => `<service>${name}</service>`).join('')}</services-commit></filter>`;
    return this.rpc(
      `<create-subscription><stream>service-commit</stream>${services.length > 0 ? filter : ''}</create-subscription>`,
    );
  }

  async job(): Promise<{ tid: string; services: string[] }> {
    const xml = await eventually(() => this.notifications.shift());
    return { tid: textOf(xml, 'tid')[0], services: textOf(xml, 'service') };
  }

  done(tid: string): Promise<string> {
    return this.rpc(`<transaction-actions-done ${CONTROLLER}><tid>${tid}</tid></transaction-actions-done>`);
  }

  drop(): void {
    this.ssh.destroy();
  }

  private receive(bytes: Buffer): void {
    const parts = (this.pending + bytes.toString('latin1')).split(this.isChunked ? '\n##\n' : ']]>]]>');
    this.pending = parts.pop();
    for (const part of parts) {
      const chunks = [...part.matchAll(/\n#(\d+)\n/g)].map((header) =>
        part.substr(header.index + header[0].length, Number(header[1])),
      );
      const message = Buffer.from(this.isChunked ? chunks.join('') : part, 'latin1').toString();
      (message.startsWith('<notification') ? this.notifications : this.messages).push(message);
    }
  }
}
