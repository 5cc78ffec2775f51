// The flags and warnings for entry owners.

import { type Command, Option } from 'commander';
import { type Network, switchLabel } from '../../fleet/network.js';
import { counted } from '../../model/summaries.js';
import { CommandError, Exit } from './exit.js';

export interface OwnerOptions {
  readonly owner?: string;
  readonly takeOver?: boolean;
}

interface AffectedSwitch {
  readonly id?: string;
  readonly owner?: readonly { readonly name?: string; readonly changed?: number; readonly removed?: number }[];
}

export const ownerOption = (description: string): Option => new Option('--owner <NAME>', description);

export function withOwnerOptions(command: Command): Command {
  return command
    .addOption(ownerOption("write as this owner, and remove only this owner's entries"))
    .option('--take-over', "with --owner, also write or delete another owner's entries")
    .hook('preAction', () => {
      const { owner, takeOver } = command.opts<OwnerOptions>();
      if (takeOver && owner === undefined) throw new CommandError('--take-over needs --owner', Exit.USAGE);
    });
}

export const ownerQuery = ({ owner, takeOver }: OwnerOptions): Record<string, string> => ({
  ...(owner !== undefined && { owner }),
  ...(takeOver && { 'take-over': 'true' }),
});

/** Returns a warning for each owner other than `own` whose entries a write changes or removes. */
export function ownerWarnings(network: Network, nodes: readonly AffectedSwitch[], own: string | undefined): string[] {
  return nodes.flatMap(({ id = '', owner = [] }) =>
    owner.flatMap(({ name, changed = 0, removed = 0 }) => {
      const effects = [
        ...(removed > 0 ? [`removes ${counted(removed, 'entry', 'entries')}`] : []),
        ...(changed > 0 ? [`changes ${counted(changed, 'entry', 'entries')}`] : []),
      ];
      return name === own ? [] : `on ${switchLabel(network, id)}, this ${effects.join(' and ')} of owner ${name}`;
    }),
  );
}
