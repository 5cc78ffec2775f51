import { join } from 'node:path';
import { Cable } from '../../test/support/cable.js';
import { commandLine } from '../../test/support/cli.js';
import { eventually } from '../../test/support/eventually.js';
import { type FlowsByName, type Topology, writeNetwork } from '../../test/support/fabric.js';
import { Server } from '../../test/support/server.js';
import { Testbed } from '../networks/testbed.js';

export type Answer = Awaited<ReturnType<ReturnType<typeof commandLine>>>;

/** The built controller and a testbed, with a delay on each control channel so that mixtures last long enough to be seen. */
export class Stage {
  private folders: number = 0;

  private constructor(
    readonly testbed: Testbed,
    readonly server: Server,
    private readonly cables: readonly Cable[],
  ) {}

  /** `delayOf` gives a switch's delay in each direction, in milliseconds. */
  static async run<T>(
    topology: Topology,
    delayOf: (index: number) => number,
    work: (stage: Stage) => Promise<T>,
  ): Promise<T> {
    const server = new Server();
    const cables = await Promise.all(topology.switches.map(() => Cable.lay(`tcp://${server.openflow}`)));
    const testbed = await Testbed.start(topology);
    try {
      await server.start();
      await testbed.fabric.dial((_, index) => [new URL(cables[index]?.url ?? '').host]);
      for (const [index, cable] of cables.entries()) {
        await server.client.settled('live', index + 1);
        cable.delayMs = delayOf(index);
      }
      return await work(new Stage(testbed, server, cables));
    } finally {
      for (const cable of cables) cable.close();
      await Promise.all([server.dispose(), testbed.stop()]);
    }
  }

  folderOf(flows: FlowsByName): string {
    return writeNetwork(join(this.server.dir, `flows${++this.folders}`), this.testbed.fabric.topology, flows);
  }

  attempt(...args: string[]): Promise<Answer> {
    return commandLine(this.server.client.base)(...args);
  }

  /** Throws unless the command succeeds. */
  async command(...args: string[]): Promise<Answer> {
    const answer = await this.attempt(...args);
    if (answer.code !== 0)
      throw new Error(
        `flowkeeper ${args.join(' ')} exited with ${answer.code}: ${answer.out.slice(-2000)}${answer.err}`,
      );
    return answer;
  }

  async restartController(): Promise<void> {
    await this.server.kill();
    await this.server.start();
  }

  /** The switch loses its connection and its tables. Resolves once the controller has brought it back. */
  async reboot(index: number): Promise<void> {
    const { testbed, server } = this;
    const cable = this.cables[index] as Cable;
    const { peer } = await server.client.status(index + 1);
    cable.cut();
    await [...testbed.fabric.bridges.values()][index]?.wipe();
    cable.mend();
    await eventually(async () => {
      const status = await server.client.status(index + 1);
      return status.peer !== peer && ['live', 'staging'].includes(status.phase) && status.counts.pending === 0;
    }, 60_000);
    await testbed.command('revalidator/purge');
  }
}
