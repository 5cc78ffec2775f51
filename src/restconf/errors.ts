import { DataError, type ErrorTag } from '../yang/errors.js';
import { formatInstanceIdentifier } from '../yang/instance-identifier.js';
import { escapeXml, pathElement } from '../yang/xml-writer.js';
import { type Format, RESTCONF_MODULE } from './media.js';

/** A refusal for which the tag alone would give the wrong status code. */
export class HttpError extends DataError {
  constructor(
    readonly status: number,
    tag: ErrorTag,
    message: string,
  ) {
    super(tag, message);
  }
}

const STATUS_BY_TAG: Readonly<Record<ErrorTag, number>> = {
  'invalid-value': 400,
  'malformed-message': 400,
  'missing-element': 400,
  'bad-element': 400,
  'unknown-element': 400,
  'unknown-namespace': 400,
  'access-denied': 403,
  'data-missing': 404,
  'in-use': 409,
  'data-exists': 409,
  'too-big': 413,
  'operation-failed': 500,
  'operation-not-supported': 501,
};

export function statusOf(error: DataError): number {
  return error instanceof HttpError ? error.status : STATUS_BY_TAG[error.tag];
}

/** The error document of RFC 8040 section 7.1. */
export function errorDocument(error: DataError, format: Format): string {
  const isProtocol = error instanceof HttpError || error.tag === 'malformed-message' || error.tag === 'data-missing';
  const path = error.path?.length ? error.path : undefined;
  const fields = {
    'error-type': isProtocol ? 'protocol' : 'application',
    'error-tag': error.tag,
    'error-app-tag': error.appTag,
    'error-path': path && formatInstanceIdentifier(path),
    'error-message': error.message,
  };
  if (format === 'json') return JSON.stringify({ 'ietf-restconf:errors': { error: [fields] } });
  const elements = Object.entries(fields).map(([name, text]) => {
    if (text === undefined) return '';
    return name === 'error-path' && path ? pathElement(name, path) : `<${name}>${escapeXml(text)}</${name}>`;
  });
  return `<errors xmlns="${RESTCONF_MODULE.namespace}"><error>${elements.join('')}</error></errors>`;
}
