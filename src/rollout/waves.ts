import type { PlannedStep, RolloutPlan } from '../trace/ordering/planner.js';

/**
 * Splits each step so that its switches change wave by wave. A step is safe whichever of its switches have applied it,
 * so its parts are safe too. A switch that is in no wave joins the last one.
 */
export function inWaves({ steps, output }: RolloutPlan, waves: readonly (readonly string[])[]): RolloutPlan {
  const waveOf = new Map(waves.flatMap((wave, index) => wave.map((nodeId) => [nodeId, index] as const)));
  const indexes = Array.from({ length: Math.max(1, waves.length) }, (_, index) => index);
  const parts = steps.flatMap(({ kind, keys }, index) =>
    indexes.flatMap((wave) => {
      const isInWave = (nodeId: string): boolean => (waveOf.get(nodeId) ?? indexes.length - 1) === wave;
      const step: PlannedStep = { kind, keys: new Map([...keys].filter(([nodeId]) => isInWave(nodeId))) };
      const node = output.step?.[index]?.node?.filter(({ id = '' }) => isInWave(id));
      return step.keys.size > 0 ? { step, node } : [];
    }),
  );
  const listed = parts.map(({ step: { kind }, node }, index) => ({ number: index + 1, kind, node }));
  return { steps: parts.map(({ step }) => step), output: { ...output, step: listed.length > 0 ? listed : undefined } };
}
