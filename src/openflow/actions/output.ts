import { empty, type Layout, mapped, pad, struct, u16, u32 } from '../codec/layout.js';
import { GroupId, MeterId, Port } from '../constants.js';
import {
  formatSubfield,
  fullHeader,
  isExperimental,
  looksLikeSubfield,
  MAX_PACKED_BITS,
  packedSubfield,
  packRange,
  parseSubfield,
  type Subfield,
  unpackRange,
} from '../subfield.js';
import { readArguments, type Span } from '../text/span.js';
import { inRange, port, printPort, printShortPort, shortPort, uint32 } from '../text/values.js';
import { parseController, WHOLE_PACKET } from './controller.js';
import { bare, nicira, row } from './row.js';

// Actions that output a packet, or set how it is output.

const ETHERNET_HEADER_BYTES = 14;

export function outputPort(span: Span): number {
  const number = port(span);
  return number < Port.MAX || (number >= Port.IN_PORT && number !== Port.ANY)
    ? number
    : span.expected('a port that a packet can be sent to');
}

export interface OutputRegister {
  readonly source: Subfield;
  readonly maxLength: number;
}

const wideOutputRegister: Layout<OutputRegister> = mapped(
  struct({ range: u16, maxLength: u16, header: fullHeader }),
  ({ range, maxLength, header }) => ({ source: unpackRange(header, range), maxLength }),
  ({ source, maxLength }) => ({ range: packRange(source), maxLength, header: source.header }),
);

export const OUTPUT_ROWS = {
  nx_output_trunc: row({
    forms: [nicira(39, struct({ port: u16, maxLength: u32 }))],
    keywords: ['output'],
    parse(value: Span) {
      if (!/^(?:port|max_len)[=:]/.test(value.text)) return undefined;
      const given = readArguments(value, {
        port: shortPort,
        max_len: (span) => inRange(span, ETHERNET_HEADER_BYTES, 0xffffffff),
      });
      if (given.port === undefined || given.max_len === undefined) return value.expected('port=PORT,max_len=BYTES');
      return { port: given.port, maxLength: given.max_len };
    },
    print: (action) => `output(port=${printShortPort(action.port)},max_len=${action.maxLength})`,
    example: 'actions=output(port=2,max_len=128)',
  }),
  nx_output_reg: row({
    forms: [
      nicira(15, struct({ source: packedSubfield, maxLength: u16 }), ({ source }) => !isExperimental(source.header)),
      nicira(32, wideOutputRegister),
    ],
    keywords: ['output', 'output_reg'],
    parse(value: Span) {
      // Without brackets, `in_port` is the reserved port and not the field.
      if (value.text.startsWith('"') || !looksLikeSubfield(value) || value.text === 'in_port') return undefined;
      const source = parseSubfield(value);
      return source.bits <= MAX_PACKED_BITS
        ? { source, maxLength: WHOLE_PACKET }
        : value.expected(`at most ${MAX_PACKED_BITS} bits`);
    },
    print: ({ source }) => `output:${formatSubfield(source)}`,
    yang: 'nx-output-reg',
    example: 'actions=output:NXM_NX_REG1[0..15]',
  }),
  output: row({
    forms: [{ code: 0, body: struct({ port: u32, maxLength: u16, _pad: pad(6) }) }],
    keywords: ['output', 'output_reg', 'controller'],
    parse(value, { key }) {
      if (key.text.toLowerCase() === 'controller')
        return { port: Port.CONTROLLER, maxLength: parseController(value).maxLength };
      const number = outputPort(value);
      return { port: number, maxLength: number === Port.CONTROLLER ? WHOLE_PACKET : 0 };
    },
    print(action) {
      if (action.port === Port.CONTROLLER) return `CONTROLLER:${action.maxLength}`;
      return action.port > Port.MAX ? printPort(action.port) : `output:${action.port}`;
    },
    inSet: true,
    yang: 'output-action',
    example: 'actions=output:2,LOCAL,IN_PORT,NORMAL,FLOOD,ALL,CONTROLLER:128',
  }),
  group: row({
    forms: [{ code: 22, body: struct({ groupId: u32 }) }],
    keywords: ['group'],
    parse: (value) => ({ groupId: inRange(value, 0, GroupId.MAX) }),
    print: ({ groupId }) => `group:${groupId}`,
    inSet: true,
    yang: 'group-action',
    example: 'actions=group:1',
  }),
  set_queue: row({
    forms: [{ code: 21, body: struct({ queueId: u32 }) }],
    keywords: ['set_queue'],
    parse: (value) => ({ queueId: uint32(value) }),
    print: ({ queueId }) => `set_queue:${queueId}`,
    inSet: true,
    yang: { container: 'set-queue-action', leaves: { queueId: 'queue-id' } },
    example: 'actions=set_queue:3,output:2',
  }),
  nx_pop_queue: row({
    forms: [nicira(5, empty)],
    ...bare('pop_queue'),
    example: 'actions=set_queue:3,output:2,pop_queue',
  }),
  /** A meter is an action in OpenFlow 1.5. In 1.3 it is an instruction, which runs before all actions. */
  meter: row({
    forms: [{ code: 29, isExtension: true, body: struct({ meterId: u32 }) }],
    keywords: ['meter'],
    parse(value: Span) {
      const meterId = uint32(value);
      return {
        meterId:
          meterId === MeterId.SLOWPATH || meterId === MeterId.CONTROLLER ? meterId : inRange(value, 1, MeterId.MAX),
      };
    },
    print: ({ meterId }) => `meter:${meterId}`,
    example: 'actions=meter:1,output:2',
  }),
};
