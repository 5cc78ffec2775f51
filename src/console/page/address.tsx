// Lists the flows of all switches that cover an address.

import type { VNode } from 'preact';
import { counted, switchRef } from '../../model/summaries.js';
import { Pager, pageOf } from './controls.js';
import { dimmedBy, ReadFault } from './freshness.js';
import { useLive } from './live.js';
import { Empty, SwitchName } from './parts.js';
import { switchLink, viewParams } from './route.js';
import { RuleTable } from './rules.js';

const SWITCHES_ON_A_PAGE = 4;
const FLOWS_OF_EACH = 5;

function FlowsOn({ nodeId, address }: { nodeId: string; address: string }): VNode {
  const query = { ...switchRef(nodeId), covers: [address], limit: FLOWS_OF_EACH };
  const live = useLive((restconf) => restconf.call('flowkeeper:find-rules', query), query, 'slow');
  const { rule = [], total = 0 } = live.data ?? {};
  return (
    <div class="found-on">
      <div class="tools">
        <h3>
          <SwitchName id={nodeId} />
        </h3>
        {total > rule.length && <a href={switchLink(nodeId, { search: address })}>All {counted(total, 'flow')}</a>}
      </div>
      <ReadFault live={live} />
      <RuleTable rules={rule} class={dimmedBy(live)} />
    </div>
  );
}

export function AddressFlows({ address }: { address: string }): VNode {
  const params = viewParams('flows');
  const live = useLive((restconf) => restconf.call('flowkeeper:find-address', { address }), address, 'slow');
  const { node = [] } = live.data ?? {};
  const flows = node.reduce((sum, each) => sum + (each.flows ?? 0), 0);
  return (
    <section class="card" aria-label="Flows that cover the address">
      <ReadFault live={live} />
      {!live.data && !live.error && <Empty title="Searching…" />}
      {live.data && (
        <div class="tools">
          <h2>
            {counted(flows, 'flow')} on {counted(node.length, 'switch', 'switches')} {flows === 1 ? 'covers' : 'cover'}{' '}
            {address}
          </h2>
          <span class="quiet">Flows that match on no such address are left out.</span>
          <Pager params={params} size={SWITCHES_ON_A_PAGE} total={node.length} isQuiet />
        </div>
      )}
      {pageOf(node, params, SWITCHES_ON_A_PAGE).map(({ id = '' }) => (
        <FlowsOn key={id} nodeId={id} address={address} />
      ))}
    </section>
  );
}
