// The RESTCONF client of the command line and the console. This file must run in a browser.

import type { Model } from './generated.js';

/** Data as RFC 7951 encodes it: a list is an array, and a 64-bit number is a string. */
type Json<T> = T extends bigint
  ? string
  : T extends Iterable<infer Item> & object
    ? readonly Json<Item>[]
    : T extends object
      ? { readonly [Member in keyof T]: Json<T[Member]> }
      : T;

type RpcName = keyof Model['rpcs'];
export type RpcInput<Name extends RpcName> = Json<Model['rpcs'][Name]['input']>;
export type RpcResult<Name extends RpcName> = Json<Model['rpcs'][Name]['output']>;
export type NotificationContent<Name extends keyof Model['notifications']> = Json<Model['notifications'][Name]>;
export type ContentOf<Name extends keyof Model['data']> = Json<NonNullable<Model['data'][Name]>>;
export type ItemOf<T, Member extends keyof T> = NonNullable<T[Member]> extends readonly (infer Item)[] ? Item : never;

export type Overview = RpcResult<'flowkeeper:get-overview'>;
export type Summary = ItemOf<Overview, 'node'>;
export type RefusedOutput = ItemOf<Overview, 'refused-connection'>;
export type FoundRule = ItemOf<RpcResult<'flowkeeper:find-rules'>, 'rule'>;
export type PipelineOutput = RpcResult<'flowkeeper:get-pipeline'>;
export type PipelineTable = ItemOf<PipelineOutput, 'table'>;
export type PipelineJump = ItemOf<PipelineOutput, 'jump'>;
export type Revision = ItemOf<RpcResult<'flowkeeper:get-revisions'>, 'revision'>;
export type PreviewOutput = RpcResult<'flowkeeper:preview'>;
export type TraceOutput = RpcResult<'flowkeeper:trace'>;
export type RehearsalOutput = RpcResult<'flowkeeper:rehearse'>;
export type NetworkTraceOutput = RpcResult<'flowkeeper:trace-network'>;
export type NetworkRehearsalOutput = RpcResult<'flowkeeper:rehearse-network'>;
export type RolloutPlanOutput = RpcResult<'flowkeeper:plan-rollout'>;
export type ListedStep = ItemOf<RolloutPlanOutput, 'step'>;
export type LinkOutput = ItemOf<RpcResult<'flowkeeper:get-links'>, 'link'>;
export type UndoneSwitch = ItemOf<RpcResult<'flowkeeper:undo'>, 'node'>;
export type RolloutOutput = NonNullable<Overview['rollout']>;
export type PlanOutput = Pick<
  PreviewOutput,
  'added' | 'changed' | 'removed' | 'change' | 'blocked' | 'learned-removed'
>;
export type HistoryEvent = ItemOf<ItemOf<ContentOf<'flowkeeper:history'>, 'node'>, 'event'>;

interface ErrorList {
  readonly error?: readonly Readonly<Record<string, string | undefined>>[];
}

/** An error document, or the status of a YANG Patch. */
interface RestconfError extends ErrorList {
  readonly errors?: ErrorList;
  readonly 'edit-status'?: { readonly edit: readonly { readonly errors: ErrorList }[] };
}

/** The controller answered with an error. */
export class RequestError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly appTag?: string,
    private readonly tag?: string,
  ) {
    super(message);
  }

  /** Whether the data is missing. In OpenDaylight's dialect only the error tag says so. */
  get isAbsence(): boolean {
    return this.status === 404 || this.tag === 'data-missing';
  }
}

interface RestconfRequest {
  readonly method: string;
  readonly path: string;
  readonly body?: { readonly type: string; readonly text: string };
}

export type Transport = (request: RestconfRequest) => Promise<{ status: number; text: string }>;

/** Returns the value of a document's only member. */
function contentOf<T>(text: string): T | undefined {
  try {
    return Object.values<T>(JSON.parse(text))[0];
  } catch {
    return undefined;
  }
}

export function errorIn(status: number, text: string): RequestError {
  const failure = contentOf<RestconfError>(text);
  const { error = [] } = failure?.['edit-status']?.edit[0]?.errors ?? failure?.errors ?? failure ?? {};
  const causes = error.map(({ 'error-message': message, 'error-path': path }) =>
    path ? `${message} (at ${path})` : message,
  );
  const message = causes.join('; ') || `the answer is HTTP ${status}, and not one of flowkeeper's`;
  return new RequestError(status, message, error[0]?.['error-app-tag'], error[0]?.['error-tag']);
}

export class Restconf {
  constructor(private readonly transport: Transport) {}

  async text(request: RestconfRequest): Promise<string> {
    const { status, text } = await this.transport(request);
    if (status >= 300) throw errorIn(status, text);
    return text;
  }

  /** Resolves to the content of the answer, or to an empty object if it has no body. */
  async send<T extends object>(method: string, path: string, body?: object): Promise<T> {
    return this.content({
      method,
      path,
      body: body && { type: 'application/yang-data+json', text: JSON.stringify(body) },
    });
  }

  async content<T extends object>(request: RestconfRequest): Promise<T> {
    const text = await this.text(request);
    const content = text === '' ? ({} as T) : contentOf<T>(text);
    if (typeof content !== 'object' || content === null) throw errorIn(200, '');
    return content;
  }

  call<Name extends RpcName>(name: Name, input: RpcInput<Name>): Promise<RpcResult<Name>> {
    return this.send('POST', `/rests/operations/${name}`, { input });
  }

  overview(): Promise<Overview> {
    return this.call('flowkeeper:get-overview', {});
  }

  /** Returns a switch's events, oldest first. */
  async history(nodeId: string): Promise<readonly HistoryEvent[]> {
    const path = `/rests/data/flowkeeper:history/node=${encodeURIComponent(nodeId)}`;
    const [node] = (await this.find<readonly { event?: readonly HistoryEvent[] }[]>(path)) ?? [];
    return node?.event ?? [];
  }

  /** Resolves to undefined if there is no data. */
  async find<T extends object>(path: string): Promise<T | undefined> {
    try {
      return await this.send<T>('GET', path);
    } catch (error) {
      if (error instanceof RequestError && error.isAbsence) return undefined;
      throw error;
    }
  }

  async setUpgrade(upgradeInProgress: boolean): Promise<void> {
    await this.send('PUT', '/rests/data/odl-serviceutils-upgrade:upgrade-config', {
      'upgrade-config': { upgradeInProgress },
    });
  }
}
