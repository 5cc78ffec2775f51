import { check, type Row, rounds } from './measure.js';
import { allLines, byFlowkeeper, byOfctl, fileWith, timedApply, timedAt, WAIT_FLAGS } from './pipeline.js';
import { variedPipeline } from './varied-flows.js';
import type { Workload } from './workload.js';

const MOST_TO_APPLY = 1.5;
/** A `learn` action has a cookie too. */
const OWN_COOKIE = /cookie=\w+,? ?(?=.*actions=)/;

/** The revision and the upgrade give every flow another cookie, so each command has to deal with all of them. */
export async function goingBack({ ovs }: Workload): Promise<Row[]> {
  const pipeline = await variedPipeline(ovs);
  const flows = pipeline.flows.map((flow, index) => `cookie=${2 ** 40 + index}, ${flow.replace(OWN_COOKIE, '')}`);
  const file = fileWith(ovs, 'all.flows', allLines(pipeline));
  const changed = fileWith(ovs, 'changed.flows', allLines({ ...pipeline, flows }));
  const text = fileWith(ovs, 'ofctl.flows', pipeline.flows);
  const expected = await byOfctl(ovs, pipeline, (bridge) => bridge.ofctl('add-flows', '--bundle', text));
  const { apply, ...others } = await rounds(() =>
    byFlowkeeper(ovs, pipeline, expected, async (server, bridge) => {
      const holdsTheFile = async (): Promise<boolean> => (await bridge.tables()).join('\n') === expected.tables;
      const apply = await timedApply(server, file);
      await timedApply(server, changed);
      const { output } = await server.client.rpc('flowkeeper:get-revisions', { limit: 1 });
      const diff = await timedAt(server, 'revisions', String(output.revision[0].number));
      const undo = await timedAt(server, 'undo', ...WAIT_FLAGS);
      check(await holdsTheFile(), 'the undo has put the flows back');
      await timedAt(server, 'upgrade', 'begin');
      await timedApply(server, changed);
      await timedAt(server, 'upgrade', 'commit');
      check(!(await holdsTheFile()), 'the upgrade has changed the flows');
      return {
        apply,
        "a revision's diff": diff,
        undo,
        'upgrade rollback': await timedAt(server, 'upgrade', 'rollback'),
      };
    }),
  );
  return [
    { name: 'apply', value: apply, unit: 'ms' },
    ...Object.entries(others).flatMap(([name, value]): Row[] => [
      { name, value, unit: 'ms' },
      { name: `${name}: to apply`, value: value / apply, unit: 'x', atMost: MOST_TO_APPLY },
    ]),
  ];
}
