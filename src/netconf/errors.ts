import { ValidationError } from '../broker/errors.js';
import { escapeXml } from '../yang/encoding/xml-text.js';
import { pathElement, textElement } from '../yang/encoding/xml-writer.js';
import { DataError, type ErrorTag } from '../yang/errors.js';

/** An error in a message itself, rather than in its data. */
export class ProtocolError extends DataError {
  constructor(
    tag: ErrorTag,
    message: string,
    readonly info: Readonly<Record<string, string>> = {},
  ) {
    super(tag, message);
  }
}

const elements = (fields: Readonly<Record<string, string | undefined>>): string =>
  Object.entries(fields)
    .map(([name, text]) => textElement(name, text))
    .join('');

function typeOf(error: DataError): string {
  if (error.tag === 'malformed-message') return 'rpc';
  return error instanceof ProtocolError || error.tag === 'access-denied' ? 'protocol' : 'application';
}

function rpcError(error: DataError): string {
  const info = error instanceof ProtocolError ? elements(error.info) : '';
  return [
    '<rpc-error>',
    elements({
      'error-type': typeOf(error),
      'error-tag': error.tag,
      'error-severity': 'error',
      'error-app-tag': error.appTag,
    }),
    error.path?.length ? pathElement('error-path', error.path) : '',
    `<error-message xml:lang="en">${escapeXml(error.message)}</error-message>`,
    info && `<error-info>${info}</error-info>`,
    '</rpc-error>',
  ].join('');
}

/** The `rpc-error` elements of RFC 6241 section 4.3. */
export function rpcErrors(error: DataError): string {
  return (error instanceof ValidationError ? error.errors : [error]).map(rpcError).join('');
}
