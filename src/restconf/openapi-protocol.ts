// The parts of the OpenAPI document that come from RESTCONF itself and not from a module: YANG Patch and the event
// streams.

import { WHERE } from '../yang/data/order.js';
import { STREAMS } from './streams.js';

export type OpenApiObject = Record<string, unknown>;

export const ERROR = { description: 'An error document of RFC 8040 section 7.1.' };
export const YANG_PATCH_TYPE = 'application/yang-patch+json';

const TEXT = { type: 'string' };
const OPERATIONS = ['create', 'delete', 'insert', 'merge', 'move', 'replace', 'remove'];

export const schemaRef = (name: string): OpenApiObject => ({ $ref: `#/components/schemas/${name}` });

function objectOf(properties: OpenApiObject, ...required: string[]): OpenApiObject {
  return { type: 'object', additionalProperties: false, required, properties };
}

const documentOf = (member: string, content: OpenApiObject): OpenApiObject => objectOf({ [member]: content }, member);

const ERRORS = objectOf({ error: { type: 'array', items: { type: 'object', additionalProperties: TEXT } } }, 'error');

const EDIT = objectOf(
  {
    'edit-id': TEXT,
    operation: { ...TEXT, enum: OPERATIONS },
    target: { ...TEXT, description: "Relative to the request's URL." },
    point: TEXT,
    where: { ...TEXT, enum: WHERE },
    value: { type: 'object', description: 'As in a PUT of the target. A switch also takes flowkeeper:lines.' },
  },
  'edit-id',
  'operation',
  'target',
);

/**
 * `notifications` has the schema of each notification by name. The dot in the names here keeps them apart from those of
 * nodes.
 */
export function protocolSchemas(notifications: OpenApiObject): OpenApiObject {
  const editStatus = { type: 'array', items: objectOf({ 'edit-id': TEXT, errors: ERRORS }, 'edit-id') };
  const change = objectOf(
    { path: TEXT, operation: { ...TEXT, enum: ['created', 'updated', 'deleted'] }, data: { type: 'object' } },
    'path',
    'operation',
  );
  const dataChanged = { 'flowkeeper:data-changed': objectOf({ change: { type: 'array', items: change } }, 'change') };
  return {
    'restconf.yang-patch': documentOf(
      'ietf-yang-patch:yang-patch',
      objectOf({ 'patch-id': TEXT, comment: TEXT, edit: { type: 'array', items: EDIT } }, 'patch-id'),
    ),
    'restconf.yang-patch-status': documentOf(
      'ietf-yang-patch:yang-patch-status',
      objectOf(
        {
          'patch-id': TEXT,
          ok: { type: 'array', items: { type: 'null' } },
          errors: ERRORS,
          'edit-status': objectOf({ edit: editStatus }, 'edit'),
        },
        'patch-id',
      ),
    ),
    'restconf.event': documentOf(
      'ietf-restconf:notification',
      objectOf({ eventTime: { ...TEXT, format: 'date-time' }, ...notifications, ...dataChanged }, 'eventTime'),
    ),
  };
}

export function streamPaths(): OpenApiObject {
  const filter = { name: 'filter', in: 'query', description: 'As in /module:name|/module:other.', schema: TEXT };
  const events = {
    description: 'Server-sent events, without end. The data of each is JSON of the schema restconf.event.',
    content: { 'text/event-stream': { schema: TEXT } },
  };
  return Object.fromEntries(
    Object.entries(STREAMS).map(([name, description]) => [
      `/rests/streams/json/${name}`,
      {
        get: {
          operationId: `stream_${name}`,
          tags: ['streams'],
          summary: `Follow the stream ${name}`,
          description,
          parameters: name === 'NETCONF' ? [filter] : undefined,
          responses: { 200: events, default: ERROR },
        },
      },
    ]),
  );
}
