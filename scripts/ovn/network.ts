// The logical network: client - front - router - back - web1, web2, web3, and a port on another chassis.
import { eventually } from '../../test/support/eventually.js';
import type { Ovn } from './daemons.js';
import { Host } from './hosts.js';

export const CLIENT = new Host('client', 1, 11);
export const WEB1 = new Host('web1', 2, 11);
const WEB2 = new Host('web2', 2, 12);
const WEB3 = new Host('web3', 2, 13);
const SERVERS = [WEB1, WEB2, WEB3];
/** Nothing runs here. Its binding makes OVN add a Geneve port, and flows that use the tunnel option. */
const REMOTE = new Host('remote', 1, 12);

export const VIP = '10.0.9.1';
export const WEB_PORT = 80;
export const ADMIN_PORT = 8080;
/** The servers listen here too, but no policy opens it. */
export const CLOSED_PORT = 2222;

const switchOf = ({ subnet }: Host): string => (subnet === CLIENT.subnet ? 'front' : 'back');

function routedSwitch(member: Host): string[][] {
  const name = switchOf(member);
  const uplink = `${name}-uplink`;
  return [
    ['ls-add', name],
    ['lrp-add', 'router', `to-${name}`, `02:00:00:00:0${member.subnet}:01`, `${member.gateway}/24`],
    ['lsp-add', name, uplink],
    ['lsp-set-type', uplink, 'router'],
    ['lsp-set-addresses', uplink, 'router'],
    ['lsp-set-options', uplink, `router-port=to-${name}`],
  ];
}

function logicalPort(host: Host): string[][] {
  return [
    ['lsp-add', switchOf(host), host.name],
    ['lsp-set-addresses', host.name, `${host.mac} ${host.address}`],
    ['lsp-set-port-security', host.name, `${host.mac} ${host.address}`],
  ];
}

export interface Policy {
  readonly backends: readonly Host[];
  readonly openPorts: readonly number[];
  readonly logsPerSecond: number;
}

export const OLD_POLICY: Policy = { backends: [WEB1, WEB2], openPorts: [WEB_PORT, 443], logsPerSecond: 100 };
export const NEW_POLICY: Policy = { backends: SERVERS, openPorts: [WEB_PORT, 443, ADMIN_PORT], logsPerSecond: 50 };

export async function enforce(ovn: Ovn, { backends, openPorts, logsPerSecond }: Policy): Promise<void> {
  const toServers = 'outport == @servers && ip4';
  const fromClients = `${toServers} && ip4.src == $clients`;
  const endpoints = backends.map(({ address }) => `${address}:${WEB_PORT}`);
  await ovn.configure([['acl-del', 'servers']]);
  await ovn.configure([
    ['--may-exist', 'meter-add', 'acl-log', 'drop', String(logsPerSecond), 'pktps'],
    ['acl-add', 'servers', 'to-lport', '1002', `${fromClients} && tcp.dst == {${openPorts}}`, 'allow-related'],
    ['acl-add', 'servers', 'to-lport', '1001', `${fromClients} && icmp4`, 'allow-related'],
    ['--log', '--meter=acl-log', '--name=denied', 'acl-add', 'servers', 'to-lport', '1000', toServers, 'drop'],
    ['--may-exist', 'lb-add', 'web', `${VIP}:${WEB_PORT}`, String(endpoints), 'tcp'],
    ['--may-exist', 'ls-lb-add', switchOf(CLIENT), 'web'],
  ]);
}

export async function buildNetwork(ovn: Ovn): Promise<void> {
  const local = [CLIENT, ...SERVERS];
  await ovn.configure([
    ['lr-add', 'router'],
    ...[CLIENT, WEB1].flatMap(routedSwitch),
    ...[...local, REMOTE].flatMap(logicalPort),
    ['pg-add', 'servers', ...SERVERS.map(({ name }) => name)],
    ['create', 'Address_Set', 'name=clients', `addresses=${CLIENT.address},${REMOTE.address}`],
  ]);
  await ovn.sbctl('chassis-add', 'other', 'geneve', '127.0.0.2', '--', 'lsp-bind', REMOTE.name, 'other');
  await Promise.all(local.map((host) => host.plugInto(ovn.bridge)));
  await Promise.all(SERVERS.map((host) => host.serve([WEB_PORT, ADMIN_PORT, CLOSED_PORT])));
  await ovn.configure([...local, REMOTE].map(({ name }) => ['wait-until', 'Logical_Switch_Port', name, 'up=true']));
  await eventually(async () => Number(await ovn.ovs.vsctl('get', 'interface', 'ovn-other-0', 'ofport')) > 0);
}
