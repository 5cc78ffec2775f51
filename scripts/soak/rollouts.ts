import PQueue from 'p-queue';
import { type Fault, type TrialResult, trial } from '../rollouts/trial.js';

/** The number of faults has no factor in common with the number of kinds of change, so every kind meets every fault. */
const FAULTS: readonly Fault[] = ['none', 'kill', 'none', 'reboot'];

/** Runs a generated rollout for each seed, and prints the counts. Resolves to whether no packet went wrong. */
export async function soakRollouts(first: number, count: number, atATime: number): Promise<boolean> {
  const run = async (seed: number): Promise<TrialResult | undefined> => {
    const fault = FAULTS[seed % FAULTS.length] as Fault;
    try {
      const result = await trial(seed, fault);
      const { title, steps, existence, faults, sent, lost, misdelivered, excused, example } = result;
      const plan = existence ? `no plan; by brute force: ${existence}` : `${steps} steps`;
      const struck = faults > 0 ? `, ${fault} x${faults}` : '';
      console.log(
        `seed ${seed}, ${title}: ${plan}${struck}; sent ${sent}, lost ${lost.length}, misdelivered ${misdelivered.length}, excused ${excused}${example ? `\n  ${example}` : ''}`,
      );
      return result;
    } catch (error) {
      console.log(`seed ${seed} FAILED:`, error);
      return undefined;
    }
  };
  const all = await new PQueue({ concurrency: atATime }).addAll(
    Array.from({ length: count }, (_, index) => () => run(first + index)),
  );
  const results = all.filter((each) => each !== undefined);
  const sum = (part: (result: TrialResult) => number | boolean): number =>
    results.reduce((total, each) => total + Number(part(each)), 0);
  const [lost, misdelivered] = [sum((each) => each.lost.length), sum((each) => each.misdelivered.length)];
  const without = (existence: TrialResult['existence']): number => sum((each) => each.existence === existence);
  console.log(
    `${count} changes: ${without(undefined)} with a plan; of the others ${without('none')} have none, ${without('exists')} have one, and ${without('unknown')} are too large to tell; ${count - results.length} failed`,
  );
  console.log(
    `${sum((each) => each.faults)} kills and reboots; packets sent ${sum((each) => each.sent)}, lost ${lost}, misdelivered ${misdelivered}; ${sum((each) => each.excused)} more were dropped while a switch had no tables`,
  );
  return results.length === count && lost + misdelivered === 0;
}
