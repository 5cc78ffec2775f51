import { ValidationError } from '../broker/errors.js';
import { formatInstanceIdentifier, formatQualifiedIdentifier } from '../yang/data/instance-identifier.js';
import { pathElement, textElement } from '../yang/encoding/xml-writer.js';
import { DataError, type ErrorTag } from '../yang/errors.js';
import type { Dialect } from './dialect.js';
import type { Format } from './media.js';

export const RESTCONF_NAMESPACE = 'urn:ietf:params:xml:ns:yang:ietf-restconf';

/** An error whose HTTP status does not follow from its tag. */
export class HttpError extends DataError {
  constructor(
    readonly status: number,
    tag: ErrorTag,
    message: string,
  ) {
    super(tag, message);
  }
}

export const notFound = (message: string): HttpError => new HttpError(404, 'invalid-value', message);
export const notAllowed = (message: string): HttpError => new HttpError(405, 'operation-not-supported', message);

const STATUS_BY_TAG: Readonly<Record<Exclude<ErrorTag, 'data-missing'>, number>> = {
  'invalid-value': 400,
  'malformed-message': 400,
  'missing-element': 400,
  'bad-element': 400,
  'unknown-element': 400,
  'unknown-namespace': 400,
  'access-denied': 403,
  'in-use': 409,
  'lock-denied': 409,
  'resource-denied': 429,
  'missing-attribute': 400,
  'bad-attribute': 400,
  'unknown-attribute': 400,
  'data-exists': 409,
  'too-big': 413,
  'operation-failed': 500,
  'operation-not-supported': 501,
};

/** Some of OpenDaylight's clients compare this exact text. */
const DATA_MISSING = 'Request could not be completed because the relevant data model content does not exist';

function tagOf(error: DataError, { isLegacy }: Dialect): ErrorTag {
  return isLegacy && error.appTag === 'not-connected' ? 'operation-not-supported' : error.tag;
}

/**
 * RFC 8040 allows two status codes for these tags. A validation failure is the client's fault, so it gets the 4xx code.
 */
const STATUS_OF_REFUSAL: Partial<Record<ErrorTag, number>> = { 'data-missing': 409, 'operation-failed': 412 };

export function statusOf(error: DataError, dialect: Dialect): number {
  if (error instanceof HttpError) return error.status;
  if (error.appTag === 'unavailable') return 503;
  const isRefusal = error instanceof ValidationError && error.appTag !== 'timeout' && error.appTag !== 'fault';
  const tag = tagOf(error, dialect);
  return (
    (isRefusal && STATUS_OF_REFUSAL[error.tag]) ||
    (tag === 'data-missing' ? dialect.statusOf.absent : STATUS_BY_TAG[tag])
  );
}

function fieldsOf(error: DataError, dialect: Dialect, isRefusal: boolean): Record<string, string | undefined> {
  const isAbsent = error.tag === 'data-missing' && error.appTag === undefined && !isRefusal;
  const isProtocol = error instanceof HttpError || error.tag === 'malformed-message' || (isAbsent && !dialect.isLegacy);
  const formatPath = dialect.isLegacy ? formatQualifiedIdentifier : formatInstanceIdentifier;
  return {
    'error-type': isProtocol ? 'protocol' : 'application',
    'error-tag': tagOf(error, dialect),
    'error-app-tag': error.appTag,
    'error-path': error.path?.length ? formatPath(error.path) : undefined,
    'error-message': isAbsent ? DATA_MISSING : error.message,
  };
}

/** Renders the content of an `errors` container: a JSON object, or XML elements. */
export function errorList(error: DataError, format: Format, dialect: Dialect): string {
  const isRefusal = error instanceof ValidationError;
  const all = isRefusal ? error.errors : [error];
  if (format === 'json') return JSON.stringify({ error: all.map((each) => fieldsOf(each, dialect, isRefusal)) });
  const element = (each: DataError): string[] =>
    Object.entries(fieldsOf(each, dialect, isRefusal)).map(([name, text]) =>
      name === 'error-path' && each.path?.length ? pathElement(name, each.path) : textElement(name, text),
    );
  return all.map((each) => `<error>${element(each).join('')}</error>`).join('');
}

/** The error document of RFC 8040 section 7.1. */
export function errorDocument(error: DataError, format: Format, dialect: Dialect): string {
  const list = errorList(error, format, dialect);
  if (format === 'xml') return `<errors xmlns="${RESTCONF_NAMESPACE}">${list}</errors>`;
  return `{"${dialect.errorsMember}":${list}}`;
}
