// Works out what one command of a script does to a bridge's rules.

import { basename } from 'node:path';
import { quote } from '../../../common/text.js';
import type { ShellWord } from './shell.js';

export type EmptiedKind = 'flow' | 'group' | 'meter';

interface OnBridge {
  /** Absent for Mininet's `dpctl`, which addresses every switch. */
  readonly bridge: string | undefined;
  /** Whether `ovs-ofctl` would use OpenFlow 1.0. */
  readonly isOld: boolean;
}

export type CommandEffect =
  | { readonly does: 'nothing' }
  | { readonly does: 'something-else'; readonly program: string }
  | { readonly does: 'unknown'; readonly reason: string }
  | (OnBridge &
      (
        | { readonly does: 'add'; readonly rule: ShellWord }
        | { readonly does: 'add-input' | 'dump' }
        | { readonly does: 'empty'; readonly kind: EmptiedKind }
      ));

const HARMLESS = /^(?:echo|printf|sleep|set|true|:|clear)$/;
/** Programs that set up bridges and ports for the flows. */
const SETTING_UP = /^(?:ovs-vsctl|ovs-appctl|ip|ifconfig|sysctl|ethtool)$/;
const OPTION_WITH_VALUE = /^(?:-[OFPtpcC]|--(?:protocols|flow-format|timeout|private-key|certificate|ca-cert))$/;
const EMPTIED: Readonly<Record<string, EmptiedKind>> = {
  'del-flows': 'flow',
  'del-groups': 'group',
  'del-meters': 'meter',
};

export const ONLY_ADDITIONS =
  'a file must describe the end result, so write the rules as they end up, and give --prune to remove others';

export const bridgeNameIn = (target: string): string => target.replace(/^(?:unix:)?(?:.*\/)?(.*)\.mgmt$/, '$1');

function withoutWrappers(words: readonly ShellWord[]): readonly ShellWord[] {
  const [first, second] = words;
  const isWrapper = first?.text === 'sudo' || (first?.text === 'sh' && !second?.text.startsWith('-'));
  if (!isWrapper) return words;
  const start = words.findIndex(({ text }, index) => index > 0 && !text.startsWith('-'));
  return start < 0 ? words : withoutWrappers(words.slice(start));
}

function ofctlEffect(words: readonly ShellWord[], namesBridge: boolean): CommandEffect {
  const isOption = ({ text }: ShellWord, index: number): boolean =>
    /^-./.test(text) || OPTION_WITH_VALUE.test(words[index - 1]?.text ?? '');
  const [name, ...rest] = words.filter((word, index) => !isOption(word, index));
  const isOld = !words.filter(isOption).some(({ text }) => /OpenFlow1[1-5]|^--bundle$/i.test(text));
  const target = namesBridge ? rest.shift()?.text : undefined;
  const on = { bridge: target && bridgeNameIn(target), isOld };
  const [command, [argument, surplus]] = [name?.text ?? '', rest];
  if (/^(?:dump-|show$)/.test(command)) return { does: 'dump', ...on };
  if (/^add-(?:flow|group|meter|tlv-map)$/.test(command))
    return argument && !surplus
      ? { does: 'add', rule: argument, ...on }
      : { does: 'unknown', reason: `${command} takes a bridge and one rule; put the rule in quotes` };
  if (/^(?:add-flows|add-groups|replace-flows|bundle)$/.test(command))
    return argument?.text === '-'
      ? { does: 'add-input', ...on }
      : { does: 'unknown', reason: `${command} reads another file; give flowkeeper that file itself` };
  const kind = Object.hasOwn(EMPTIED, command) ? EMPTIED[command] : undefined;
  if (kind && !argument?.text && !words.some(({ text }) => text === '--strict')) return { does: 'empty', kind, ...on };
  const isChange = /^(?:mod|del)-(?:flow|group|meter|tlv)|-buckets$/.test(command);
  return {
    does: 'unknown',
    reason: isChange
      ? `${command} changes existing rules, but ${ONLY_ADDITIONS}`
      : `${quote(command)} of ovs-ofctl gives no rule; take it out`,
  };
}

/** `isTyped` means that the command follows a prompt, where `cat` displays a file of rules. */
export function effectOf(command: readonly ShellWord[], isTyped: boolean): CommandEffect {
  const [first, ...words] = withoutWrappers(command);
  const program = basename(first?.text ?? '');
  if (program === 'ovs-ofctl' || (isTyped && program === 'dpctl')) return ofctlEffect(words, program === 'ovs-ofctl');
  if (HARMLESS.test(program) || (isTyped && /^(?:cat|cd|exit)$/.test(program))) return { does: 'nothing' };
  if (SETTING_UP.test(program)) return { does: 'something-else', program };
  const what = /^\w+=/.test(first?.text ?? '') ? 'a variable' : quote(program);
  return { does: 'unknown', reason: needsShell(what) };
}

export const needsShell = (what: string): string =>
  `this is a shell script with ${what}, and flowkeeper runs no script; run it on a spare bridge, and keep what "flowkeeper config --bridge BRIDGE" prints`;
