import { isIP } from 'node:net';
import { Command, InvalidArgumentError, Option } from 'commander';
import { systemClock } from '../../common/clock.js';
import { printable } from '../../common/text.js';
import { type HostOptions, hostNetwork } from '../../fleet/from-ovsdb.js';
import {
  type CheckedLink,
  checkLinks,
  contradictionOf,
  linkEndText,
  type PortNumberOf,
  portNumberIn,
  type TopologyLink,
} from '../../fleet/links.js';
import { type LinkEnd, linkEndIn, NETWORK, type Network, nameOf, switchOf } from '../../fleet/network.js';
import { compareNodeIds } from '../../model/node-id.js';
import type { ContentOf, ItemOf } from '../../model/restconf.js';
import { counted } from '../../model/summaries.js';
import { loadSchema } from '../../yang/load.js';
import { networkYaml } from '../files/network-writer.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { networkConfigOn, networkOn } from '../support/network.js';
import { type Report, sections, show, table } from '../support/output.js';
import { readOvsdb } from '../support/ovsdb.js';
import { portsOn } from '../support/present.js';
import { type Remote, runRemotely, withRemoteOptions } from '../support/remote.js';
import { askEach, isConnected } from '../support/switches.js';

interface NetworkOptions extends HostOptions {
  readonly fromOvsdb?: string;
  readonly yaml?: boolean;
  readonly json?: boolean;
}

type ModelTopology = ItemOf<ContentOf<'network-topology:network-topology'>, 'topology'>;

/** In JSON, leaves that another module adds carry that module's prefix. */
interface TopologyJson {
  readonly link?: readonly (ItemOf<ModelTopology, 'link'> & { readonly 'flowkeeper:remembered'?: boolean })[];
  readonly 'flowkeeper:settled'?: boolean;
}

const TOPOLOGY = '/rests/data/network-topology:network-topology/topology=flow%3A1';
const NOTHING = 'No network is declared, and no switch has connected.';
const UNSETTLED = 'Discovery has not settled yet, so links may still come or go.';

/** `settled` is absent if the controller runs an older release. */
async function readTopology({ restconf, network }: Remote): Promise<{ links: TopologyLink[]; settled?: boolean }> {
  const [topology] = (await restconf.find<TopologyJson[]>(TOPOLOGY)) ?? [];
  const links = (topology?.link ?? []).flatMap(({ source, destination, 'flowkeeper:remembered': remembered }) => {
    const [from, to] = [source?.['source-tp'], destination?.['dest-tp']].map((id) => linkEndIn(network, id ?? ''));
    return from && to ? { from, to, isRemembered: remembered === true } : [];
  });
  return { links, settled: topology?.['flowkeeper:settled'] };
}

async function portNumbers(remote: Remote, nodeIds: readonly string[]): Promise<PortNumberOf> {
  const answers = await askEach(remote, 'reading', nodeIds, async (id) => ({
    ports: await portsOn(remote.restconf, loadSchema(), id),
  }));
  const bySwitch = new Map(answers.map(({ id, ports }) => [id, ports]));
  return ({ nodeId, port }) => portNumberIn(bySwitch.get(nodeId), port);
}

function linkOutput(network: Network, link: CheckedLink): { json: object; row: (string | undefined)[] } {
  const { from, to, state } = link;
  const data = ({ nodeId, port }: LinkEnd): object => ({ node: nodeId, name: nameOf(network, nodeId), port });
  const reason = contradictionOf(network, link);
  return {
    json: { from: data(from), to: data(to), state, reason },
    row: [linkEndText(network, from), linkEndText(network, to), state, reason],
  };
}

async function list(remote: Remote): Promise<Report> {
  const [network, { node: summaries = [] }, { links: found, settled }] = await Promise.all([
    networkOn(remote),
    remote.restconf.overview(),
    readTopology(remote),
  ]);
  const linked = new Set(network.links.flatMap(({ from, to }) => [from.nodeId, to.nodeId]));
  const connected = summaries.filter(isConnected).map(({ id }) => String(id));
  const links = checkLinks(
    network.links,
    found,
    await portNumbers(
      remote,
      connected.filter((id) => linked.has(id)),
    ),
  );
  const phases = new Map(summaries.map(({ id, phase }) => [String(id), phase]));
  const nodeIds = new Set([...network.switches.map(({ nodeId }) => nodeId), ...linked, ...phases.keys()]);
  const node = [...nodeIds].sort(compareNodeIds).map((id) => {
    const { name, labels = [], variables = {}, tunnels = [] } = switchOf(network, id) ?? {};
    return { id, name, phase: phases.get(id) ?? 'disconnected', labels, variables, tunnels };
  });
  const switchRows = node.map(({ id, name, phase, labels, variables, tunnels }) => [
    id,
    name,
    phase,
    labels.join(',') || undefined,
    Object.entries(variables)
      .map((pair) => pair.join('='))
      .join(' ') || undefined,
    tunnels.map(({ port, local, remote }) => `${port} at ${local}${remote ? ` to ${remote}` : ''}`).join(', ') ||
      undefined,
  ]);
  const outputs = links.map((link) => linkOutput(network, link));
  const wrong = links.filter(({ state }) => state === 'contradicted').length;
  return {
    json: { node, link: outputs.map(({ json }) => json), settled },
    lines: () =>
      sections(
        node.length > 0 ? table(['SWITCH', 'NAME', 'PHASE', 'LABELS', 'VARIABLES', 'TUNNELS'], switchRows) : [NOTHING],
        table(
          ['FROM', 'TO', 'STATE', 'NOTE'],
          outputs.map(({ row }) => row),
        ),
        wrong > 0 ? [`${counted(wrong, 'declared link is', 'declared links are')} contradicted.`] : [],
        settled === false ? [UNSETTLED] : [],
      ),
    exitCode: wrong > 0 ? Exit.ATTENTION : Exit.OK,
  };
}

async function declared(remote: Remote): Promise<Report> {
  const config = await networkConfigOn(remote);
  return { json: { [NETWORK]: config }, lines: () => networkYaml(config) };
}

/** Omissions are reported both in the output and on stderr, because the output usually goes to a file. */
async function fromOvsdb(database: string, options: HostOptions): Promise<Report> {
  const { config, leftOut } = hostNetwork(await readOvsdb(database, systemClock), options);
  for (const text of leftOut) process.stderr.write(`warning: left out ${printable(text)}\n`);
  if (!config.switch?.length) throw new CommandError(`${database} has no bridge that a network can hold`);
  return {
    json: { [NETWORK]: config },
    lines: () => [...leftOut.map((text) => `# left out ${text}`), ...networkYaml(config)],
  };
}

function parseAddress(text: string): string {
  if (isIP(text)) return text;
  throw new InvalidArgumentError('It takes an IPv4 or IPv6 address.');
}

export function networkCommand(): Command {
  const command = new Command('network')
    .addOption(new Option('--yaml', 'print the declared network as a file for apply').conflicts('fromOvsdb'))
    .option(
      '--from-ovsdb <DB>',
      "without a controller, print a host's bridges, patch ports and tunnels; DB is unix:PATH or tcp:HOST:PORT",
    )
    .option(
      '--prefix <TEXT>',
      "with --from-ovsdb, a prefix for each bridge's name (default: the host's name, if the database has it)",
    )
    .option('--local-ip <ADDRESS>', 'with --from-ovsdb, the address of tunnels that set no local_ip', parseAddress);
  withExamples(command, 'network', 'network --from-ovsdb unix:/var/run/openvswitch/db.sock > host1.yaml');
  return withRemoteOptions(command).action(async (options: NetworkOptions) => {
    if (options.fromOvsdb !== undefined) return show(await fromOvsdb(options.fromOvsdb, options), options.json);
    if ((options.prefix ?? options.localIp) !== undefined)
      throw new CommandError('--prefix and --local-ip need --from-ovsdb', Exit.USAGE);
    return runRemotely(command, options.yaml ? declared : list);
  });
}
