// Finds the flows whose match covers an address.

import { FeatureLevel, memberBelow } from '../cluster/feature-level.js';
import type { Pausable } from '../common/pausable.js';
import { quote } from '../common/text.js';
import type { ManagedNode } from '../forwarding/manager/nodes.js';
import { flowOf, type Rule } from '../forwarding/rules/rule.js';
import { type ModelData, sequenceOf } from '../model/data.js';
import { compareNodeIds } from '../model/node-id.js';
import { type AddressKind, addressKindOf } from '../model/summaries.js';
import { FIELDS } from '../openflow/fields.js';
import { Span, TextError } from '../openflow/text/span.js';
import { ipv4Address, ipv6Address, macAddress } from '../openflow/text/values.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';

export interface SoughtAddress {
  readonly kind: AddressKind;
  readonly value: bigint;
}

const PARSERS = { ipv4: ipv4Address, ipv6: ipv6Address, mac: macAddress } as const;

export function soughtAddress(text: string): SoughtAddress {
  const kind = addressKindOf(text);
  try {
    if (kind) return { kind, value: PARSERS[kind](Span.of(text)) };
  } catch (error) {
    if (!(error instanceof TextError)) throw error;
  }
  throw new DataError('invalid-value', `${quote(text)} is not an IPv4, IPv6 or Ethernet address`);
}

/** A flow that matches no address of that kind is excluded, although it may match such packets. */
export function coversAddress(rule: Rule, { kind, value }: SoughtAddress): boolean {
  return (flowOf(rule)?.match ?? []).some(
    (each) =>
      each.field !== 'unknown' &&
      FIELDS[each.field].syntax.kind === kind &&
      (each.mask === undefined ? value : value & each.mask) === each.value,
  );
}

function* countOn({ desired, writer }: ManagedNode, address: SoughtAddress): Pausable<number> {
  const own = [...desired.entries.values()].flatMap(({ rules }) => rules);
  let count = 0;
  for (const rule of own.concat(writer?.foreignRules().map((each) => each.rule) ?? [])) {
    if (coversAddress(rule, address)) count++;
    yield;
  }
  return count;
}

/** RPC `flowkeeper:find-address`. */
export function serveAddressSearch(rpcs: RpcRegistrar): void {
  const { cluster, manager } = rpcs;
  const count = cluster.atOwners({
    name: 'find-address',
    isRepeatable: true,
    async run(nodeIds, address: SoughtAddress, _, signal): Promise<ModelData[]> {
      const found: ModelData[] = [];
      for (const id of nodeIds) {
        if (signal?.aborted) throw new DataError('operation-failed', 'the caller cancelled the request');
        await manager.nodes.loaded(id);
        const node = manager.nodes.get(id);
        const flows = node && (await runBounded(countOn(node, address)));
        if (flows) found.push({ id, flows });
      }
      return found;
    },
  });
  rpcs.global('flowkeeper:find-address', async (input, signal) => {
    const address = soughtAddress(String(input.address));
    const older = memberBelow(cluster.ownership, FeatureLevel.NETWORK);
    if (older)
      throw new DataError(
        'operation-not-supported',
        `member ${older} runs a release without this search; upgrade it first`,
      );
    await manager.broker.config.sync();
    const found = (await count(cluster.withConnected(manager.nodes.keys()), () => address, signal)).flat();
    return { node: sequenceOf(found.sort((a, b) => compareNodeIds(String(a.id), String(b.id)))) };
  });
}
