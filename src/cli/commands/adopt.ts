import { Command } from 'commander';
import { switchLabel } from '../../fleet/network.js';
import { counted, switchRef } from '../../model/summaries.js';
import { Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { type Report, sections } from '../support/output.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { askEach, switchesArgument } from '../support/switches.js';

interface AdoptOptions {
  readonly dryRun?: boolean;
  readonly partial?: boolean;
}

async function adopt(remote: Remote, nodeIds: readonly string[], { dryRun, partial }: AdoptOptions): Promise<Report> {
  const results = await askEach(remote, 'adopting', nodeIds, (id) =>
    remote.restconf.call('flowkeeper:adopt', { ...switchRef(id), 'dry-run': dryRun, partial }),
  );
  const linesOf = (node: (typeof results)[number]): string[] => {
    const { error, result, warning, left = [] } = node;
    const label = switchLabel(remote.network, node.id);
    if (error) return [`${label}: ${error}`];
    const counts = [
      counted(node.flows ?? 0, 'flow'),
      counted(node.groups ?? 0, 'group'),
      counted(node.meters ?? 0, 'meter'),
      ...(node['tunnel-options'] ? [counted(node['tunnel-options'], 'tunnel option')] : []),
    ];
    const rules = `${counts.slice(0, -1).join(', ')} and ${counts.at(-1)}`;
    return [
      result
        ? `${label}: ${dryRun ? 'would adopt' : 'adopted'} ${rules}`
        : `${label}: adopted nothing, because config cannot hold the rules marked "!"; correct or exempt them, or give --partial to leave them on the switch`,
      ...(warning ? [`  warning: ${warning}`] : []),
      ...left.map(({ rule, reason, 'at-risk': atRisk }) => `  ${atRisk ? '!' : ' '} ${rule}  # left out: ${reason}`),
    ];
  };
  return {
    json: { node: results },
    lines: () => sections(...results.map(linesOf)),
    exitCode: results.every(({ result }) => result) ? Exit.OK : Exit.FAILED,
  };
}

export function adoptCommand(): Command {
  const command = new Command('adopt')
    .addArgument(switchesArgument('the switches', true))
    .option('--dry-run', 'store nothing')
    .option(
      '--partial',
      'go ahead even if some rules cannot be adopted; those stay on the switch, and status lists them',
    );
  return remoteAction(withExamples(command, 'adopt 1 --dry-run', 'adopt 1 2'), adopt);
}
