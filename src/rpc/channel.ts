import { compileActions } from '../forwarding/mapping/compile/actions.js';
import type { CompileContext } from '../forwarding/mapping/compile/context.js';
import { InvalidRule } from '../forwarding/mapping/compile/invalid.js';
import { checkActionMembers } from '../forwarding/mapping/compile/members.js';
import { parsePort } from '../forwarding/mapping/compile/port.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { type MemberName, type ModelData, numberIn, objectIn, stringIn } from '../model/data.js';
import type { Action } from '../openflow/actions.js';
import { toWire, type Wire } from '../openflow/codec/batch.js';
import { NO_BUFFER, Port } from '../openflow/constants.js';
import { sendConfirmed } from '../switch/mod-stream.js';
import type { Schema } from '../yang/schema.js';
import { portMods } from './mods.js';
import { type RpcRegistrar, throwErrors } from './registrar.js';
import { keyInReference } from './rules.js';

const FRAGMENT_MODES: readonly (string | undefined)[] = ['FRAGNORMAL', 'FRAGDROP', 'FRAGREASM', 'FRAGMASK'];

const bytesIn = (input: ModelData, leaf: MemberName): Buffer => Buffer.from(stringIn(input, leaf) ?? '', 'base64');

async function confirm(writer: SwitchWriter, mods: readonly { wire: Wire; name: string }[]): Promise<void> {
  throwErrors(await sendConfirmed(writer.session.channel, mods));
}

function portIn(schema: Schema, input: ModelData, leaf: MemberName, context: CompileContext): number | undefined {
  const connector = keyInReference(schema, input, leaf, 'node-connector');
  if (connector === undefined && input[leaf] !== undefined)
    throw new InvalidRule(`"${leaf}" must be the path of a node-connector`);
  return connector === undefined ? undefined : parsePort(connector, context);
}

function packetOut(schema: Schema, input: ModelData, context: CompileContext): Wire {
  const egress = portIn(schema, input, 'egress', context);
  if (!input.action && egress === undefined) throw new InvalidRule('give "egress" or "action"');
  checkActionMembers(input);
  const actions: Action[] = input.action
    ? compileActions(input, [], context)
    : [{ type: 'output', port: egress as number, maxLength: 0xffff }];
  const inPort = portIn(schema, input, 'ingress', context) ?? Port.CONTROLLER;
  return toWire({
    type: 'packet_out',
    bufferId: numberIn(input, 'buffer-id') ?? NO_BUFFER,
    inPort,
    actions,
    data: bytesIn(input, 'payload'),
  });
}

/** The RPCs that do not change flows, groups or meters, and so work in any phase. */
export function serveChannelRpcs(rpcs: RpcRegistrar): void {
  const { schema } = rpcs.manager.broker;
  rpcs.routed('packet-processing:transmit-packet', (input, writer, context) =>
    confirm(writer, [{ wire: packetOut(schema, input, context), name: 'the packet' }]),
  );
  rpcs.routed('sal-port:update-port', (input, writer, context) =>
    confirm(writer, portMods(writer.session, objectIn(input, 'updated-port'), context)),
  );
  rpcs.routed('flow-capable-transaction:send-barrier', (_, writer) =>
    writer.run(() => writer.session.channel.barrier()),
  );
  rpcs.routed('sal-echo:send-echo', async (input, { session }) => {
    const { data } = await session.channel.request(
      { type: 'echo_request', data: bytesIn(input, 'data') },
      'echo_reply',
    );
    return data.length > 0 ? { data: data.toString('base64') } : undefined;
  });
  rpcs.routed('node-config:set-config', async (input, writer) => {
    const present = await writer.session.channel.request({ type: 'get_config_request' }, 'get_config_reply');
    const flags = input.flag === undefined ? present.flags : FRAGMENT_MODES.indexOf(stringIn(input, 'flag'));
    const missSendLength = numberIn(input, 'miss-search-length') ?? present.missSendLength;
    await confirm(writer, [{ wire: toWire({ type: 'set_config', flags, missSendLength }), name: 'the configuration' }]);
  });
}
