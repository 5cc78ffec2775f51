import type { Rule } from '../forwarding/rules/rule.js';
import { actionsOfRule, flowOf } from '../forwarding/rules/rule.js';
import { fieldsOf } from '../openflow/action-walk.js';
import type { Action } from '../openflow/actions.js';
import { instructionsIn } from '../openflow/codec/flow-bytes.js';
import { TUNNEL_ROWS } from '../openflow/fields/tunnel.js';
import type { FieldName } from '../openflow/fields.js';
import { FIELDS, isWritable } from '../openflow/fields.js';
import type { KnownField } from '../openflow/match.js';
import { fieldOfHeader } from '../openflow/subfield.js';
import { writtenBy } from '../openflow/versions.js';

// Infers from a pipeline's rules how it uses tunnels.

const TUNNEL_FIELDS: ReadonlySet<string> = new Set(Object.keys(TUNNEL_ROWS));

export const isTunnelField = (field: string): boolean => TUNNEL_FIELDS.has(field);

const escaped = (byte: number): string => `\\x${byte.toString(16).padStart(2, '0')}`;

/**
 * An action that writes a tunnel field contains the start of that field's header, so most rules need not be decoded.
 */
const TUNNEL_HEADER: RegExp = new RegExp(
  Object.values(FIELDS)
    .filter((info) => isTunnelField(info.name) && isWritable(info))
    .flatMap(({ headers }) => headers)
    .map(({ oxmClass, code }) => {
      const [unmasked, masked] = [escaped(2 * code), escaped(2 * code + 1)];
      return `${escaped(oxmClass >> 8)}${escaped(oxmClass & 0xff)}[${unmasked}${masked}]`;
    })
    .join('|'),
);

function destinationHeaderOf(action: Action): number | undefined {
  if (action.type === 'nx_reg_move') return action.destinationHeader;
  if (action.type === 'nx_delete_field') return action.header;
  return 'destination' in action ? action.destination?.header : undefined;
}

function tunnelFieldWrittenBy(action: Action): FieldName | undefined {
  const header = destinationHeaderOf(action);
  const field = header === undefined ? writtenBy(action)?.field : fieldOfHeader(header)?.name;
  return field && isTunnelField(field) ? field : undefined;
}

export function writtenTunnelFields(rules: readonly Rule[]): FieldName[] {
  const written = rules
    .filter(({ kind, wire }) => TUNNEL_HEADER.test(kind === 'flow' ? instructionsIn(wire) : wire))
    .flatMap(actionsOfRule)
    .flatMap((action) => tunnelFieldWrittenBy(action) ?? []);
  return [...new Set(written)].sort();
}

function inPortOf(rule: Rule): number | undefined {
  const inPort = flowOf(rule)?.match.find(({ field }) => field === 'in_port') as KnownField | undefined;
  return inPort && Number(inPort.value);
}

const readsTunnelField = (action: Action): boolean =>
  !tunnelFieldWrittenBy(action) && fieldsOf(action).some(({ name }) => isTunnelField(name));

/**
 * OpenFlow does not show which ports are tunnels. A rule treats a port as a tunnel if it uses the tunnel fields of
 * packets from that port, or writes tunnel fields and then outputs to it.
 */
export function tunnelPortsIn(rules: readonly Rule[]): Set<number> {
  const ports = new Set<number>();
  for (const rule of rules) {
    const actions = actionsOfRule(rule);
    const firstWrite = actions.findIndex(tunnelFieldWrittenBy);
    for (const action of firstWrite < 0 ? [] : actions.slice(firstWrite))
      if (action.type === 'output') ports.add(action.port);
    const reads = flowOf(rule)?.match.some(({ field }) => isTunnelField(field)) || actions.some(readsTunnelField);
    const inPort = reads ? inPortOf(rule) : undefined;
    if (inPort !== undefined) ports.add(inPort);
  }
  return ports;
}

/**
 * If the rules treat some ports as tunnels, returns the other ports that have flows of their own, and so are plain
 * ports.
 */
export function plainPortsIn(rules: readonly Rule[]): Set<number> {
  const tunnels = tunnelPortsIn(rules);
  const matched = tunnels.size > 0 ? rules.flatMap((rule) => inPortOf(rule) ?? []) : [];
  return new Set(matched.filter((port) => !tunnels.has(port)));
}
