import type { ModelData } from '../model/data.js';
import { numberIn, stringIn } from '../model/data.js';
import { awayCaveats } from '../trace/network-reader.js';
import type { RolloutPlan } from '../trace/ordering/planner.js';
import type { FingerprintedPlan } from '../trace/process/jobs.js';
import type { TraceRpcs } from '../trace/rpcs.js';
import { withCaveats } from '../trace/rpcs.js';
import { inWaves } from './waves.js';

export interface PlanRequest {
  /** The RPC's input: `nodes` or `proposal`, `expectations`, `limit` and `progress-id`. */
  readonly input: ModelData;
  readonly waves: readonly (readonly string[])[];
  /**
   * Allows the cached plan for an identical change, even though its listing of rules follows the earlier request's
   * limit.
   */
  readonly mayReuse: boolean;
  readonly signal: AbortSignal | undefined;
}

/**
 * Plans rollouts in the trace process. It caches the last safe plan, because a client usually starts the plan that it
 * has just reviewed.
 */
export class RolloutPlanning {
  private last: Required<FingerprintedPlan> | undefined;

  constructor(private readonly traces: TraceRpcs) {}

  plan({ input, waves, mayReuse, signal }: PlanRequest): Promise<RolloutPlan & Pick<FingerprintedPlan, 'bySwitch'>> {
    const { traces } = this;
    return traces.progress.during(stringIn(input, 'progress-id'), async (onProgress) => {
      const packed = await traces.readChange(input, signal, true);
      const last = mayReuse ? this.last : undefined;
      const job = {
        ...packed,
        expectations: stringIn(input, 'expectations') ?? '',
        limit: numberIn(input, 'limit'),
        known: last?.whole,
      };
      const found = await traces.searches.run('planRollout', job, { signal, onProgress });
      const plan = (found.plan ?? last?.plan) as RolloutPlan;
      this.last = plan.output.safe ? { ...found, plan } : undefined;
      const { steps, output } = inWaves(plan, waves);
      return { steps, output: withCaveats(output, awayCaveats(packed)), bySwitch: found.bySwitch };
    });
  }
}
