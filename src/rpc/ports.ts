import { CompileContext, describeMissingPort } from '../forwarding/mapping/compile/context.js';
import { InvalidRule } from '../forwarding/mapping/compile/invalid.js';

/** An RPC cannot wait for a port to appear, so an unknown port name is an error. */
export class RpcCompileContext extends CompileContext {
  override portNamed(name: string): number {
    const number = super.portNamed(name);
    if (this.hasPort(name)) return number;
    const cause = describeMissingPort({ name, found: this.notes.namedPorts.at(-1)?.found ?? 'absent' });
    throw new InvalidRule(`it names ${cause}`);
  }
}
