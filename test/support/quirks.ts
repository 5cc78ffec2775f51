import type { MessageOf } from '../../src/openflow/messages/message.js';

/** Ways in which real switches store something other than what they confirm, for `SimulatedTables.alter`. */
export const QUIRKS = {
  lowersBursts: (mod) =>
    mod.type === 'meter_mod'
      ? { ...mod, bands: mod.bands.map((band) => ({ ...band, burstSize: Math.max(0, band.burstSize - 1) })) }
      : mod,
  scalesRates: (factor: number) => (mod) =>
    mod.type === 'meter_mod'
      ? { ...mod, bands: mod.bands.map((band) => ({ ...band, rate: Math.round(band.rate * factor) })) }
      : mod,
  scalesWeights: (mod) =>
    mod.type === 'group_mod'
      ? { ...mod, buckets: mod.buckets.map((each) => ({ ...each, weight: each.weight * 10 })) }
      : mod,
  keepsOneBucket: (mod) => (mod.type === 'group_mod' ? { ...mod, buckets: mod.buckets.slice(0, 1) } : mod),
  /** `change` gets each flow that is added. */
  onFlows: (change: (flow: MessageOf<'flow_mod'>) => object | undefined) => (mod) => {
    const changed = mod.type === 'flow_mod' && mod.command === 'add' ? change(mod) : {};
    return changed && { ...mod, ...changed };
  },
};
