import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { decodeText, EncodingError } from '../common/encoding.js';
import { quote, suggestion } from '../common/text.js';
import { runPaced } from '../common/work.js';
import type { DataObject } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import { readJson } from '../yang/json-reader.js';
import { writeJson } from '../yang/json-writer.js';
import type { Output } from '../yang/output.js';
import type { DataPath } from '../yang/path.js';
import type { Parent, Schema } from '../yang/schema.js';
import { readXml } from '../yang/xml-reader.js';
import { writeXml } from '../yang/xml-writer.js';
import { HttpError } from './errors.js';
import { MEDIA_TYPES, type Media, negotiate, parseMediaType } from './media.js';

/** What clients send when they have not been told a type. The body's first character then decides. */
const UNTYPED: readonly string[] = ['', 'application/x-www-form-urlencoded', 'text/plain', 'application/octet-stream'];

/** A reader that keeps up would otherwise get the whole document without a pause for anything else. */
async function* paced(output: Output): AsyncGenerator<string> {
  for (const chunk of output.chunks()) {
    yield chunk;
    await setImmediate();
  }
}

/** One request and its reply, in terms of YANG data. */
export class Exchange {
  /** The URL's path after the resource's root, still percent-encoded. */
  readonly target: string;
  readonly media: Media;
  private readonly query: URLSearchParams;

  constructor(
    private readonly schema: Schema,
    readonly root: string,
    private readonly request: FastifyRequest,
    readonly reply: FastifyReply,
  ) {
    const [path = '', query] = request.url.split(/\?(.*)/s);
    this.target = path.slice(root.length);
    this.query = new URLSearchParams(query);
    const media = negotiate(request.headers.accept);
    if (!media) throw new HttpError(406, 'invalid-value', `the Accept header must allow one of ${MEDIA_TYPES}`);
    this.media = media;
  }

  /** The query parameters. One that is not allowed is refused, since a misspelt `dry-run` must not write. */
  parameters<const Name extends string>(...allowed: Name[]): Partial<Record<Name, string>> {
    for (const name of this.query.keys()) {
      if (this.query.getAll(name).length > 1)
        throw new DataError('invalid-value', `query parameter ${quote(name)} is given twice`);
      if (allowed.includes(name as Name)) continue;
      const hint = suggestion(name, allowed) || (allowed.length > 0 ? `; it takes ${allowed.join(', ')}` : '');
      throw new DataError('invalid-value', `this request has no query parameter ${quote(name)}${hint}`);
    }
    return Object.fromEntries(this.query) as Partial<Record<Name, string>>;
  }

  /** The body as children of `parent`, which lies at `path`. Undefined when there is no body. */
  async body(parent: Parent, path: DataPath): Promise<DataObject | undefined> {
    const { type, format, parameter } = parseMediaType(this.request.headers['content-type'] ?? '');
    const text = this.text(parameter('charset'));
    const first = /\S/.exec(text)?.[0];
    if (first === undefined) return undefined;
    if (!format && !UNTYPED.includes(type))
      throw new HttpError(415, 'invalid-value', `the Content-Type must be one of ${MEDIA_TYPES}`);
    const read = (format ?? (first === '<' ? 'xml' : 'json')) === 'xml' ? readXml : readJson;
    return runPaced(read(this.schema, parent, path, text));
  }

  send(parent: Parent, object: DataObject): FastifyReply {
    const output = this.media.format === 'json' ? writeJson(parent, object) : writeXml(this.schema, parent, object);
    return this.reply.type(this.media.type).send(output.whole ?? Readable.from(paced(output), { objectMode: false }));
  }

  private text(charset: string | undefined): string {
    try {
      return Buffer.isBuffer(this.request.body) ? decodeText(this.request.body, charset) : '';
    } catch (error) {
      throw error instanceof EncodingError ? new DataError('malformed-message', error.message) : error;
    }
  }
}

export function choice<const Value extends string>(
  name: string,
  given: string | undefined,
  ...values: Value[]
): Value | undefined {
  if (given === undefined || values.includes(given as Value)) return given as Value | undefined;
  throw new DataError('invalid-value', `query parameter "${name}" must be ${values.join(' or ')}, not ${quote(given)}`);
}
