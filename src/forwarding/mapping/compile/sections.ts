import { quote } from '../../../common/text.js';
import { nodeIdIn } from '../../../model/node-id.js';
import { TextError } from '../../../openflow/text/span.js';

// A file of lines may be for several switches.

/** A comment, so that `ovs-ofctl` can read the file too. */
export const sectionHeading = (nodeId: string): string => `# flowkeeper: node=${nodeId}`;
const SECTION = /^\s*#\s*flowkeeper\s*:\s*node\s*[=:]\s*([^\s#]*)/i;

/** The switch that a row names, if it is a heading. Were a bad one passed over, its lines would go to the switch above it. */
export function switchInHeading(row: string): string | undefined {
  const name = SECTION.exec(row)?.[1];
  const nodeId = name === undefined ? undefined : nodeIdIn(name);
  if (name === undefined || nodeId) return nodeId;
  throw new TextError(0, `${quote(name)} is not a switch; write it as openflow:1, or give its datapath id`);
}

/** Those that the good headings name. */
export function switchesIn(text: string): string[] {
  return [...new Set(text.split('\n').flatMap((row) => nodeIdIn(SECTION.exec(row)?.[1] ?? '') ?? []))];
}
