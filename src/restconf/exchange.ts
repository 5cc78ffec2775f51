import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { User } from '../access/access.js';
import type { Broker } from '../broker/api/broker.js';
import { type OwnerTerms, ownerTermsOf } from '../broker/commit/owner-terms.js';
import type { CommitNote } from '../broker/commit/request.js';
import type { DataObject } from '../yang/data/data.js';
import type { DataPath } from '../yang/data/path.js';
import type { RequestBudget } from '../yang/encoding/budget.js';
import { documentText } from '../yang/encoding/document.js';
import { readJson } from '../yang/encoding/json-reader.js';
import { writeJson } from '../yang/encoding/json-writer.js';
import { readXml } from '../yang/encoding/xml-reader.js';
import { type MemberOrder, writeXml } from '../yang/encoding/xml-writer.js';
import { runBounded } from '../yang/heap.js';
import { type Module, type Parent, publicSchema, type Schema } from '../yang/schema.js';
import type { Dialect } from './dialect.js';
import { HttpError } from './errors.js';
import { defaultMedia, type Format, MEDIA_TYPES, type Media, negotiate, parseMediaType } from './media.js';
import { followMounts } from './mounts.js';
import { choice, splitUrl } from './query.js';

/** Media types that name no encoding, such as curl's default. The body's first character then decides. */
const UNTYPED = /^(?:|text\/plain|application\/(?:x-www-form-urlencoded|octet-stream|yang\.[a-z-]+))$/;

/** Without this, a fast reader would get the whole document without any pause for other work. */
async function* paced(chunks: Iterable<string>): AsyncGenerator<string> {
  for (const chunk of chunks) {
    yield chunk;
    await setImmediate();
  }
}

/** One request and its reply, in terms of YANG data. */
export class Exchange {
  /** The broker that the URL addresses: the controller's, or that of a mounted subsystem. */
  readonly broker: Broker;
  /** That broker's schema as clients see it. */
  readonly schema: Schema;
  /** The URL's path up to the resource's root or the last mount point. */
  readonly root: string;
  /** The rest of the URL's path, still percent-encoded. */
  readonly target: string;
  readonly query: URLSearchParams;
  readonly media: Media;
  readonly headers: IncomingHttpHeaders;
  readonly user: User;
  /** The encoding of the body, once it has been read. */
  private format: Format = 'json';

  constructor(
    top: Broker,
    root: string,
    private readonly request: FastifyRequest,
    readonly reply: FastifyReply,
    readonly budget: RequestBudget,
    readonly dialect: Dialect,
  ) {
    const [path, query] = splitUrl(request.url);
    this.query = query;
    this.headers = request.headers;
    this.user = request.user;
    ({ broker: this.broker, target: this.target } = followMounts(top, this.dialect, path.slice(root.length)));
    this.schema = publicSchema(this.broker.schema);
    this.root = path.slice(0, path.length - this.target.length);
    const media = negotiate(request.headers.accept, defaultMedia(this.dialect.isLegacy));
    if (!media) throw new HttpError(406, 'invalid-value', `the Accept header must allow ${MEDIA_TYPES}`);
    this.media = media;
  }

  /** The query parameters `owner` and `take-over`. */
  get ownerNote(): Pick<CommitNote, 'owner' | 'takesOver'> {
    const takesOver = choice('take-over', this.query.get('take-over') ?? undefined, 'true', 'false') === 'true';
    return { owner: this.query.get('owner') ?? undefined, takesOver };
  }

  /** The query parameters `now` and `transient`. Either may be given without a value. */
  get deliveryNote(): Pick<CommitNote, 'isUrgent' | 'isTransient'> {
    const isSet = (name: string): boolean =>
      this.query.has(name) && choice(name, this.query.get(name) || 'true', 'true', 'false') === 'true';
    return { isUrgent: isSet('now'), isTransient: isSet('transient') };
  }

  get ownerTerms(): OwnerTerms | undefined {
    return ownerTermsOf({ name: `user ${this.user.name}`, owners: this.user.owners }, this.ownerNote);
  }

  path(): DataPath {
    return this.dialect.parsePath(this.schema, this.target);
  }

  /** Parses the body as children of `parent`, which is at `path`. Returns undefined if there is no body. */
  async body(parent: Parent, path: DataPath): Promise<DataObject | undefined> {
    const { type, format, parameter } = parseMediaType(this.headers['content-type'] ?? '');
    const text = Buffer.isBuffer(this.request.body) ? documentText(this.request.body, parameter('charset')) : '';
    // Free the bytes, since only the text is needed from here on.
    this.request.body = undefined;
    this.budget.countText(text);
    const first = /\S/.exec(text)?.[0];
    if (first === undefined) return undefined;
    if (!format && !UNTYPED.test(type))
      throw new HttpError(415, 'invalid-value', `the Content-Type must be ${MEDIA_TYPES}`);
    this.format = format ?? (first === '<' ? 'xml' : 'json');
    return runBounded(
      (this.format === 'xml' ? readXml : readJson)(this.schema, parent, path, text, { budget: this.budget }),
    );
  }

  /** Parses the content of an anydata node of the body. */
  anydata(text: string, parent: Parent, path: DataPath): Promise<DataObject> {
    return runBounded(
      this.format === 'xml'
        ? readXml(this.schema, parent, path, text, { around: {}, budget: this.budget })
        : readJson(this.schema, parent, path, text, { budget: this.budget }),
    );
  }

  /** Legacy JSON omits the prefix of the top member if that member is in module `home`. */
  send(parent: Parent, object: DataObject, home?: Module, order?: MemberOrder): FastifyReply {
    const { schema, dialect, media } = this;
    const style = dialect.isLegacy ? { legacy: schema, module: home } : {};
    const output = media.format === 'json' ? writeJson(parent, object, style) : writeXml(schema, parent, object, order);
    return this.reply
      .type(media.type)
      .send(output.whole ?? Readable.from(paced(output.chunks()), { objectMode: false }));
  }
}
