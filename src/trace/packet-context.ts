import { quote, suggestion } from '../common/text.js';
import { CompileContext } from '../forwarding/mapping/compile/context.js';
import { TextError } from '../openflow/text/span.js';
import type { Pipeline } from './pipeline.js';
import { namedPortsOf } from './pipeline.js';

/** The context for parsing packets and expectations, where an unknown port name is an error. */
export class PacketContext extends CompileContext {
  constructor(private readonly pipeline: Pipeline) {
    super(undefined, namedPortsOf(pipeline));
  }

  override portNamed(name: string): number {
    if (this.hasPort(name)) return super.portNamed(name);
    const { ports, arePortsAssumed } = this.pipeline;
    const hint = suggestion(
      name,
      ports.flatMap((each) => each.name ?? []),
    );
    throw new TextError(0, `${arePortsAssumed ? 'no rule names a' : 'the switch has no'} port ${quote(name)}${hint}`);
  }
}
