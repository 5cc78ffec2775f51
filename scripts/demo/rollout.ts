// New VLANs on two spines and four leaves under traffic, by an ordinary commit and by a hitless one.
import { Span } from '../../src/openflow/text/span.js';
import { parsePacket } from '../../src/trace/packet.js';
import { hostOf, leafAndSpine, upTo, vlanFlows } from '../../test/support/fabric.js';
import { crossingOf } from '../networks/packets.js';
import { type Losses, lossesIn, type Observation, ProbeTraffic } from '../networks/traffic.js';
import { Stage } from '../rollouts/stage.js';

const [SPINES, LEAVES, DELAY_MS] = [2, 4, 20];
const topology = leafAndSpine(SPINES, LEAVES);
/** From a host of each leaf to every host of the others. */
const PROBES = upTo(LEAVES).flatMap((from) =>
  upTo(LEAVES)
    .filter((to) => to !== from)
    .flatMap((to) => upTo(2).map((host) => parsePacket(Span.of(`in_port=1,udp,nw_dst=${hostOf(to, host)}`))))
    .map((packet) => crossingOf({ topology }, { nodeId: `openflow:${from}`, packet })),
);

export interface Run extends Losses {
  readonly command: string;
  readonly observations: readonly Observation[];
  readonly tables: string;
}

function measure(...flags: string[]): Promise<Run> {
  const words = ['upgrade', 'commit', ...flags];
  const command = `flowkeeper ${words.join(' ')}`;
  return Stage.run(
    topology,
    () => DELAY_MS,
    async (stage) => {
      const apply = (base: number): Promise<unknown> =>
        stage.command('apply', stage.folderOf(vlanFlows(SPINES, LEAVES, base)), '--prune', '--wait');
      const traffic = new ProbeTraffic(stage.testbed, PROBES);
      await apply(100);
      const fates = await traffic.fates();
      if (fates.includes('')) throw new Error('the old network does not deliver every probe');
      await stage.command('upgrade', 'begin');
      await apply(200);
      console.log(`\nNew VLANs on ${SPINES} spines and ${LEAVES} leaves: ${command}`);
      const { result, observations } = await traffic.during(() => stage.command(...words));
      for (const line of result.out.split('\n')) if (/^(?:Step|\d+ steps)/.test(line)) console.log(`  ${line}`);
      if (String(await traffic.fates()) !== String(fates)) throw new Error('the new network delivers otherwise');
      const losses = lossesIn(observations, fates);
      console.log(
        `  packets sent ${losses.sent}, lost ${losses.lost.length}, misdelivered ${losses.misdelivered.length}`,
      );
      return { ...losses, command, observations, tables: JSON.stringify(await stage.testbed.fabric.tables()) };
    },
  );
}

export async function showRollout(): Promise<{ runs: readonly Run[]; failure: string | false }> {
  const [ordinary, hitless] = [await measure(), await measure('--hitless')];
  const failure =
    (hitless.lost.length + hitless.misdelivered.length > 0 && 'the rollout lost or misdelivered packets') ||
    (ordinary.lost.length === 0 && 'the ordinary commit lost nothing, so the measurement proves nothing') ||
    (ordinary.tables !== hitless.tables && 'the two commits ended with different tables');
  return { runs: [ordinary, hitless], failure };
}
