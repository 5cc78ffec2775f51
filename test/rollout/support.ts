import { expect, onTestFinished } from 'vitest';
import { commandLine } from '../support/cli.js';
import type { Client } from '../support/client.js';
import { eventuallyPasses } from '../support/eventually.js';
import { chain, Fabric, type FlowsByName, writeNetwork } from '../support/fabric.js';
import { temporaryFolder } from '../support/lab.js';
import type { Ovs } from '../support/ovs.js';

export const CHAIN = chain(3);

/** `last` is the host's port on s3. */
export const flowsWith = (vlan: number, last = '1'): FlowsByName => ({
  s1: [`ip,in_port=1 actions=push_vlan:0x8100,set_field:${4096 + vlan}->vlan_vid,output:3`],
  s2: [`in_port=2,dl_vlan=${vlan} actions=output:3`],
  s3: [`in_port=2,dl_vlan=${vlan} actions=pop_vlan,output:${last}`],
});

/** Returns the switches' tables after one step of the rollout from VLAN 100 to VLAN 200. */
export function tablesAt(step: number, last = '1'): Record<string, string[]> {
  const [old, next] = [flowsWith(100, last), flowsWith(200, last)];
  const inner = (name: string) => [...(step < 3 ? old[name] : []), ...(step > 0 ? next[name] : [])];
  return { s1: [...(step < 2 ? old : next).s1], s2: inner('s2'), s3: inner('s3') };
}

export const folderOf = (flows: FlowsByName): string => writeNetwork(temporaryFolder(), CHAIN, flows);

/** Builds three switches in a row, with helpers that drive their rollout through one controller. */
export async function chainOn(ovs: Ovs, client: Client, controllersOf: (name: string, index: number) => string[]) {
  const fabric = await Fabric.build(ovs, CHAIN, controllersOf);
  onTestFinished(() => fabric.remove());
  for (const node of [1, 2, 3]) await client.settled('live', node);
  const run = commandLine(client.base);
  const call = async (name: string, input = {}, at = client) => (await at.rpc(`flowkeeper:${name}`, input)).ok().output;
  const apply = async (flows: FlowsByName) =>
    expect(await run('apply', folderOf(flows), '--prune', '--wait')).toMatchObject({ code: 0 });
  async function stage(old = flowsWith(100), next = flowsWith(200)): Promise<void> {
    await apply(old);
    await client.setUpgrade(true);
    for (const node of [1, 2, 3]) await client.settled('staging', node);
    await apply(next);
  }
  const reaches = (state: object, at = client) =>
    eventuallyPasses(async () => expect((await call('get-rollout', {}, at))?.rollout).toMatchObject(state), 60_000);
  const holds = (step: number, last?: string) =>
    eventuallyPasses(async () => expect(await fabric.tables()).toEqual(tablesAt(step, last)));
  return { fabric, run, call, apply, stage, reaches, holds };
}
