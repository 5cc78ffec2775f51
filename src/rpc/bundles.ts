import { FIRST_OWN_BUNDLE_ID } from '../forwarding/manager/manager.js';
import type { CompileContext } from '../forwarding/mapping/compile/context.js';
import { InvalidRule, requiredNumber, withErrorContext } from '../forwarding/mapping/compile/invalid.js';
import { removeUsersWire } from '../forwarding/rules/rule.js';
import type { ManualMod, ManualWrites } from '../forwarding/sync/manual.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { itemsIn, type MemberName, type ModelData, objectIn, stringIn } from '../model/data.js';
import { BundleFlag } from '../openflow/constants.js';
import { Bundle } from '../switch/bundle.js';
import type { Session } from '../switch/session.js';
import { DataError } from '../yang/errors.js';
import { POSITION } from '../yang/schema.js';
import { modsFor, portMods, type RpcKind, type Verb } from './mods.js';
import { answering, type RpcRegistrar, throwErrors } from './registrar.js';
import { numberOfInput } from './rule-input.js';

interface ClientBundle {
  readonly bundle: Bundle<ManualMod>;
  /** The mods that the switch has accepted into the bundle. */
  mods: readonly ManualMod[];
}

function messageMods(writer: SwitchWriter, message: ModelData, context: CompileContext): ManualMod[] {
  const member = Object.keys(message).find((name) => name.endsWith('-case-data'));
  if (member === undefined) throw new InvalidRule('it holds no flow, group or port');
  const [verb, kind] = member.split('-') as [Verb, RpcKind | 'port'];
  const source = objectIn(message, member as MemberName) ?? {};
  if (kind === 'port') return portMods(writer.session, source, context);
  const mods = modsFor(verb, kind, source, context);
  if (verb !== 'remove' || kind !== 'group') return mods;
  // Remove the flows first: Open vSwitch 3.1 crashes if it has to roll back a group deletion that also deleted flows.
  return [
    {
      wire: removeUsersWire(numberOfInput('group', source)),
      name: `the removal of the flows of group ${numberOfInput('group', source)}`,
    },
    ...mods,
  ];
}

/** The `sal-bundle` bundles of one connection. The methods must run inside a job of its writer. */
class ClientBundles {
  private readonly byId: Map<number, ClientBundle> = new Map();

  constructor(
    private readonly session: Session,
    private readonly manual: ManualWrites,
  ) {}

  async control(id: number, flags: number, type: string | undefined): Promise<void> {
    const known = this.byId.get(id);
    if (type === 'ONF_BCT_DISCARD_REQUEST' || type === 'ONF_BCT_OPEN_REQUEST') {
      if (type === 'ONF_BCT_OPEN_REQUEST' && known && !known.bundle.lost)
        throw new DataError('in-use', `bundle ${id} is already open`);
      this.byId.delete(id);
      await known?.bundle.discard();
      if (type === 'ONF_BCT_OPEN_REQUEST') await this.open(id, flags);
      return;
    }
    if (!known) throw new DataError('invalid-value', `bundle ${id} is not open`);
    await (type === 'ONF_BCT_CLOSE_REQUEST' ? this.checked(known).close() : this.commit(known));
  }

  async add(id: number, flags: number, mods: readonly ManualMod[]): Promise<void> {
    this.manual.check(mods);
    const known = this.byId.get(id) ?? (await this.open(id, flags));
    const refusals = await this.checked(known).add(mods);
    const refused = new Set(refusals.map(({ mod }) => mod));
    known.mods = known.mods.concat(mods.filter((mod) => !refused.has(mod)));
    this.checked(known);
    throwErrors(refusals);
  }

  private async open(id: number, flags: number): Promise<ClientBundle> {
    this.manual.check([]);
    const opened = { bundle: await Bundle.open<ManualMod>(this.session, id, flags), mods: [] };
    this.byId.set(id, opened);
    return opened;
  }

  /**
   * Throws if the switch has dropped the bundle. The switch would silently start a new one and commit only the later
   * messages.
   */
  private checked({ bundle }: ClientBundle): Bundle<ManualMod> {
    if (!bundle.lost) return bundle;
    const message = `the switch has dropped bundle ${bundle.id} (${bundle.lost.errorName}); open it again`;
    throw new DataError('operation-failed', message, undefined, 'refused');
  }

  private async commit(known: ClientBundle): Promise<void> {
    this.manual.check(known.mods);
    const bundle = this.checked(known);
    this.byId.delete(bundle.id);
    const result = await bundle.commit();
    if (result.kind === 'committed') return this.manual.record(known.mods);
    throwErrors(result.errors);
    throw result.error;
  }
}

function identify(input: ModelData): [id: number, flags: number] {
  const id = requiredNumber(input, 'bundle-id');
  const names = stringIn(input, 'flags') ?? 'atomic ordered';
  if (id >= FIRST_OWN_BUNDLE_ID) {
    const message = `bundle ids from ${FIRST_OWN_BUNDLE_ID} up are the controller's own; to add to an upgrade window, write to config`;
    throw new DataError('in-use', message, undefined, 'upgrade-window');
  }
  if (input['bundle-property']) throw new InvalidRule('"bundle-property" is not supported');
  return [
    id,
    (names.includes('atomic') ? BundleFlag.ATOMIC : 0) | (names.includes('ordered') ? BundleFlag.ORDERED : 0),
  ];
}

const BY_WRITER: WeakMap<SwitchWriter, ClientBundles> = new WeakMap();

function inJob(writer: SwitchWriter, work: (bundles: ClientBundles) => Promise<void>): Promise<void> {
  return writer.run(({ manual }) => {
    const bundles = BY_WRITER.get(writer) ?? new ClientBundles(writer.session, manual);
    BY_WRITER.set(writer, bundles);
    return answering(() => work(bundles));
  });
}

export function controlBundle(input: ModelData, writer: SwitchWriter): Promise<void> {
  return inJob(writer, (bundles) => bundles.control(...identify(input), stringIn(input, 'type')));
}

export function addToBundle(
  rpcs: RpcRegistrar,
  input: ModelData,
  messages: readonly ModelData[],
  writer: SwitchWriter,
  context: CompileContext,
): Promise<void> {
  const mods = messages.flatMap((message, index) => {
    const position = message[POSITION] ?? index;
    if (message.node !== undefined && rpcs.nodeOf(message) !== writer.session.nodeId)
      throw new InvalidRule(`message ${position} names another node than the bundle's`);
    return withErrorContext('message', position, () => messageMods(writer, message, context));
  });
  return inJob(writer, (bundles) => bundles.add(...identify(input), mods));
}

export function serveBundleRpcs(rpcs: RpcRegistrar): void {
  rpcs.routed('sal-bundle:control-bundle', controlBundle);
  rpcs.routed('sal-bundle:add-bundle-messages', (input, writer, context) =>
    addToBundle(rpcs, input, itemsIn(objectIn(input, 'messages'), 'message'), writer, context),
  );
}
