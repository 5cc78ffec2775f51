import { DataError, type ErrorTag } from '../yang/errors.js';
import { formatInstanceIdentifier, formatQualifiedIdentifier } from '../yang/instance-identifier.js';
import { escapeXml, pathElement } from '../yang/xml-writer.js';
import type { Dialect } from './dialect.js';
import type { Format } from './media.js';

export const RESTCONF_NAMESPACE = 'urn:ietf:params:xml:ns:yang:ietf-restconf';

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

/** Some of OpenDaylight's clients compare this very text. */
const DATA_MISSING = 'Request could not be completed because the relevant data model content does not exist';

function tagOf(error: DataError, { isLegacy }: Dialect): ErrorTag {
  return isLegacy && error.appTag === 'not-connected' ? 'operation-not-supported' : error.tag;
}

export function statusOf(error: DataError, dialect: Dialect): number {
  return error instanceof HttpError ? error.status : STATUS_BY_TAG[tagOf(error, dialect)];
}

/** What goes inside an `errors` container: a JSON object, or an XML element. */
export function errorList(error: DataError, format: Format, dialect: Dialect): string {
  const isMissing = error.tag === 'data-missing';
  const isProtocol =
    error instanceof HttpError || error.tag === 'malformed-message' || (isMissing && !dialect.isLegacy);
  const path = error.path?.length ? error.path : undefined;
  const fields = {
    'error-type': isProtocol ? 'protocol' : 'application',
    'error-tag': tagOf(error, dialect),
    'error-app-tag': error.appTag,
    'error-path': path && (dialect.isLegacy ? formatQualifiedIdentifier : formatInstanceIdentifier)(path),
    'error-message': isMissing ? DATA_MISSING : error.message,
  };
  if (format === 'json') return JSON.stringify({ error: [fields] });
  const elements = Object.entries(fields).map(([name, text]) => {
    if (text === undefined) return '';
    return name === 'error-path' && path ? pathElement(name, path) : `<${name}>${escapeXml(text)}</${name}>`;
  });
  return `<error>${elements.join('')}</error>`;
}

/** The error document of RFC 8040 section 7.1. */
export function errorDocument(error: DataError, format: Format, dialect: Dialect): string {
  const list = errorList(error, format, dialect);
  if (format === 'xml') return `<errors xmlns="${RESTCONF_NAMESPACE}">${list}</errors>`;
  return `{"${dialect.isLegacy ? '' : 'ietf-restconf:'}errors":${list}}`;
}
