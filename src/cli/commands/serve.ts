import { once } from 'node:events';
import { resolve } from 'node:path';
import { Command } from 'commander';
import { type Controller, startController } from '../../app/controller.js';
import { formatAddress, reachableHost } from '../../common/addresses.js';
import { systemClock } from '../../common/clock.js';
import { boundGarbage } from '../../common/memory.js';
import { isUpgrading } from '../../forwarding/upgrade-state/stored.js';
import { formatEndpoint } from '../../settings/endpoint.js';
import type { Address } from '../../settings/kinds.js';
import { httpUrlOf } from '../../settings/listen.js';
import { SETTING_NAMES, type Settings } from '../../settings/settings.js';
import { withExamples } from '../support/help.js';
import { addSettings, type Setup } from '../support/settings.js';

function greeting({ openflow: listeners, http, netconf, broker }: Controller, settings: Settings): string {
  const openflow = listeners[0] as Address;
  const transport = settings['openflow-cert'] ? 'ssl' : 'tcp';
  const url = httpUrlOf(settings, http);
  const upgrading = isUpgrading(broker.config.root)
    ? '\nAn upgrade is in progress: switches keep their tables until each is committed.\n'
    : '';
  const dialled = settings.connect.length > 0 ? `\n  Dialling  ${settings.connect.map(formatEndpoint).join(' ')}` : '';
  return `flowkeeper is ready
  OpenFlow  ${listeners.map(({ host, port }) => `${transport}:${formatAddress(host, port)}`).join(' ')}${dialled}
  RESTCONF  ${url}/rests/data
  Console   ${url}/console/${netconf ? `\n  NETCONF   ${formatAddress(netconf.host, netconf.port)}` : ''}
  Data      ${settings.etcd.length > 0 ? `${settings.etcd.join(',')}, as member ${settings.member}` : resolve(settings.data)}

Attach an Open vSwitch bridge (giving a bridge its first controller flushes its flows):
  ovs-vsctl set bridge br0 protocols=OpenFlow13 fail_mode=secure
  ovs-vsctl set-controller br0 ${transport}:${formatAddress(reachableHost(openflow.host), openflow.port)}
${upgrading}`;
}

async function serve({ settings, log }: Setup): Promise<void> {
  boundGarbage(systemClock);
  const controller = await startController({ settings, log });
  const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM'), controller.failure]);
  process.stdout.write(greeting(controller, settings));
  const cause = await stopped;
  log.info('stopping; the switches keep their tables');
  await controller.close();
  if (cause instanceof Error) throw cause;
}

export function serveCommand(): Command {
  const command = new Command('serve').addHelpText(
    'after',
    '\nA flag overrides the environment (FLOWKEEPER_AUDIT_INTERVAL), which overrides the file (audit.interval).',
  );
  withExamples(
    command,
    'serve',
    'serve --upgrade --openflow 0.0.0.0:6653',
    'serve --connect unix:/var/run/openvswitch/br0.mgmt',
    'serve --config /etc/flowkeeper/flowkeeper.yaml',
  );
  const setup = addSettings(command, SETTING_NAMES);
  return command.action(async () => serve(await setup()));
}
