// Config entries as an application writes them.

type Item = Record<string, unknown>;

const ordered = (items: Item[]): Item[] => items.map((item, order) => ({ order, ...item }));

export const output = (port: number | string): Item => ({ 'output-action': { 'output-node-connector': String(port) } });
export const toGroup = (id: number): Item => ({ 'group-action': { 'group-id': id } });
export const apply = (...actions: Item[]): Item => ({ 'apply-actions': { action: ordered(actions) } });
export const instructions = (...items: Item[]): Item => ({ instructions: { instruction: ordered(items) } });
export const metered = (id: number, action: Item = output(2)): Item =>
  instructions({ meter: { 'meter-id': id } }, apply(action));
export const ethernet = (type: number): Item => ({ 'ethernet-match': { 'ethernet-type': { type } } });

/** Open vSwitch refuses this output with OFPBAC_BAD_OUT_PORT, although another switch might have such a port. */
export const BAD_OUTPUT = output(70000);

export const hostAddress = (host: number): string => `10.${host >> 16}.${(host >> 8) & 255}.${host & 255}`;

/** Builds a flow that matches IPv4 packets for one host. */
export function flow(id: string, host: number, action: Item = output(2), more: Item = {}): Item {
  const match = { ...ethernet(0x800), 'ipv4-destination': `${hostAddress(host)}/32` };
  return { id, priority: 10, match, ...instructions(apply(action)), ...more };
}

export function manyFlows(count: number, action?: Item): Item[] {
  return Array.from({ length: count }, (_, index) => flow(`f${index + 1}`, index + 1, action));
}

/** Returns the line that `ovs-ofctl` prints for such a flow. */
export function line(host: number, actions = 'output:2', priority = 10): string {
  return `priority=${priority},ip,nw_dst=${hostAddress(host)} actions=${actions}`;
}

/** Builds a group with one bucket for each action. */
export function group(id: number, ...actions: Item[]): Item {
  const bucket = actions.map((action, index) => ({ 'bucket-id': index, action: ordered([action]) }));
  return { 'group-id': id, 'group-type': 'group-all', buckets: { bucket } };
}

export function groupLine(id: number, ...actions: string[]): string {
  return [`group_id=${id},type=all`, ...actions.map((action) => `bucket=actions=${action}`)].join(',');
}

export function meter(id: number, rate = 100_000): Item {
  return {
    'meter-id': id,
    flags: 'meter-pktps',
    'meter-band-headers': { 'meter-band-header': [{ 'band-id': 0, 'drop-rate': rate }] },
  };
}

export function meterLine(id: number, rate = 100_000): string {
  return `meter=${id} pktps bands= type=drop rate=${rate}`;
}

/** A rule in the notation of `ovs-ofctl`, to spread into an entry. */
export const text = (rule: string): Item => ({ 'flowkeeper:text': rule });
