import type { Broker } from '../broker/api/broker.js';
import { pacer } from '../common/pausable.js';
import { listOf } from '../model/data.js';
import type { DataObject } from '../yang/data/data.js';
import { descend, formatPath, overlaps, parentAt } from '../yang/data/path.js';
import { type Catalogue, SERVICES } from './catalogue.js';
import { entryPathOf } from './outcome.js';
import { type EntryRef, Tags } from './tags.js';

const LISTING = 'flowkeeper:creators';

/** Serves the creator tags by entry, as `flowkeeper:creators`. */
export function serveCreators({ config, operational, schema }: Broker): void {
  operational.addRefresher(LISTING, async (view, { steps }) => {
    const tags = new Tags(config.root);
    const wanted = steps[1]?.keys?.[0];
    const entries: DataObject[] = [];
    const pause = pacer();
    for (const entry of tags.all()) {
      const path = formatPath(entryPathOf(schema, entry));
      if (wanted === undefined || wanted === path) entries.push({ path, creator: tags.creatorsOf(entry) });
      await pause();
    }
    view.put(LISTING, { entry: listOf('path', entries) });
  });
}

/** Serves the creator tags by instance, in each instance's container `created`. */
export function serveCreated({ config, operational, schema }: Broker, catalogue: Catalogue): void {
  const urlOf = (entry: EntryRef): string => formatPath(entryPathOf(schema, entry));
  operational.addRefresher(SERVICES, async (view, { steps }) => {
    const { root } = config;
    const tags = new Tags(root);
    const pause = pacer();
    for (const { tag, path } of catalogue.named(root, []).filter((instance) => overlaps(instance.path, steps))) {
      const isShown = parentAt(schema, path).children.get('created')?.config === false;
      const made = isShown ? tags.madeBy(tag).map(urlOf) : [];
      if (made.length > 0) view.put(descend(path, 'created'), { path: made });
      await pause();
    }
  });
}
