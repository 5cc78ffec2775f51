import { Command } from 'commander';
import { counted, switchRef } from '../model/summaries.js';
import { Exit } from './exit.js';
import { withExamples } from './help.js';
import { type Report, sections } from './output.js';
import { type Remote, remoteAction } from './remote.js';
import { askEach, switchesArgument } from './switches.js';

interface AdoptOptions {
  readonly dryRun?: boolean;
  readonly partial?: boolean;
}

async function adopt(remote: Remote, nodeIds: readonly string[], { dryRun, partial }: AdoptOptions): Promise<Report> {
  const results = await askEach(remote, 'adopting', nodeIds, (id) =>
    remote.restconf.call('flowkeeper:adopt', { ...switchRef(id), 'dry-run': dryRun, partial }),
  );
  const linesOf = (node: (typeof results)[number]): string[] => {
    const { id, error, result, flows = 0, groups = 0, meters = 0, left = [] } = node;
    if (error) return [`${id}: ${error}`];
    const rules = `${counted(flows, 'flow')}, ${counted(groups, 'group')} and ${counted(meters, 'meter')}`;
    return [
      result
        ? `${id}: ${dryRun ? 'would adopt' : 'adopted'} ${rules}`
        : `${id}: adopted nothing, because a reconciliation could then remove the rules marked "!"; exempt them, or give --partial`,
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
    .description("take switches' present flows, groups and meters into config, and send them nothing")
    .addArgument(switchesArgument('the switches', true))
    .option('--dry-run', 'store nothing')
    .option('--partial', 'go ahead although some rules cannot be taken, and may then be removed as foreign');
  return remoteAction(withExamples(command, 'adopt 1 --dry-run', 'adopt 1 2'), adopt);
}
