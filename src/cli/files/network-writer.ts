import { Document, isMap, isSeq, visit } from 'yaml';
import type { NetworkConfig } from '../../fleet/network.js';

/** Formats a network as YAML that `apply` accepts. Each list of a switch, and each link, takes one line. */
export function networkYaml(config: NetworkConfig): string[] {
  const lists = Object.entries(config).filter(([, items]) => items.length > 0);
  const document = new Document({ network: Object.fromEntries(lists) });
  visit(document, {
    Pair(_, { key, value }): void {
      if (!isSeq(value) || String(key) === 'switch') return;
      value.flow = String(key) === 'label';
      for (const item of value.items) if (isMap(item)) item.flow = true;
    },
  });
  return document.toString({ lineWidth: 0, flowCollectionPadding: false }).trimEnd().split('\n');
}
