// Sends files to a running controller, and maps its answers back to positions in the files.

import { RequestError } from '../../model/restconf.js';
import { STUCK_STATES, switchRef } from '../../model/summaries.js';
import type { Schema } from '../../yang/schema.js';
import { CommandError, Exit } from '../support/exit.js';
import { networkConfigOn } from '../support/network.js';
import type { OwnerOptions } from '../support/owners.js';
import type { Remote } from '../support/remote.js';
import { askEach } from '../support/switches.js';
import type { LinesReport } from '../support/writes.js';
import { type Diagnostic, diagnosticLines, FilesRefused, withoutRepeats } from './diagnostics.js';
import {
  contentsOf,
  type Document,
  type DocumentOptions,
  hasError,
  type LineCounts,
  readDocuments,
  supersededWarning,
} from './document.js';
import { checkForBridge } from './for-bridge.js';
import type { TableNames } from './forms/table-names.js';
import { neverConnectedWarnings } from './named-switches.js';

const MAX_STUCK_SHOWN = 100;

interface SwitchPart {
  readonly id?: string;
  readonly lines?: LinesReport;
}

// Imported lazily: loading the YANG and rule compilers takes longer than sending a file of lines, which needs neither.
const schemaOf = async ({ restconf }: Remote): Promise<Schema> =>
  (await import('../support/config.js')).schemaOf(restconf);

async function tableNamesOn({ restconf }: Remote, nodeId: string): Promise<TableNames> {
  try {
    const { table = [] } = await restconf.call('flowkeeper:get-table-names', switchRef(nodeId));
    return new Map(table.map(({ id = 0, name = '' }) => [name, id]));
  } catch (error) {
    if (error instanceof RequestError) return `only the switch knows its names, and ${error.message}`;
    throw error;
  }
}

function countsIn({ flows = 0, groups = 0, meters = 0, 'tunnel-options': options = 0 }: LinesReport): LineCounts {
  return { flow: flows, group: groups, meter: meters, 'tunnel-option': options };
}

export class SentFiles {
  /** Warnings about superseded lines, from the controller's latest answer. */
  private superseded: readonly Diagnostic[] = [];
  /** The counts of the lines' entries, from the same answer. */
  private counts: readonly LineCounts[] = [];
  private neverConnected: readonly Diagnostic[] = [];
  private ofBridge: readonly Diagnostic[] = [];

  private constructor(
    private readonly remote: Remote,
    readonly document: Document,
    /** The owner on whose behalf the files are written. */
    readonly owner: string | undefined,
  ) {}

  /** Reads the files. If they cannot be sent, throws one error that lists every problem. */
  static async read(
    remote: Remote,
    files: readonly string[],
    options: DocumentOptions & OwnerOptions,
  ): Promise<SentFiles> {
    const { bridge } = remote;
    const reading = readDocuments(
      () => schemaOf(remote),
      files,
      { ...options, ...(bridge && { node: [bridge.nodeId] }), tableNamesOf: (nodeId) => tableNamesOn(remote, nodeId) },
      () => networkConfigOn(remote),
    );
    const sent = new SentFiles(remote, await remote.progress.during('reading', reading), options.owner);
    if (hasError(sent.document.diagnostics)) throw new FilesRefused(await sent.compile(), 'error');
    if (bridge) sent.ofBridge = await checkForBridge(sent.document, bridge, options.prune ?? false);
    return sent;
  }

  /** Warnings about the form of the files and about the switches that they name. */
  get warnings(): readonly Diagnostic[] {
    return [
      ...this.document.diagnostics,
      ...withoutRepeats([...this.superseded, ...this.neverConnected]),
      ...this.ofBridge,
    ];
  }

  /** Summarises the files. Entries in lines are counted once the controller has answered. */
  get contents(): string {
    return contentsOf(this.document, this.counts);
  }

  /** Adds a warning for each named switch that has never connected. */
  async checkSwitches(mayBeAway: (nodeId: string) => boolean): Promise<void> {
    this.neverConnected = await neverConnectedWarnings(
      this.remote,
      this.document.named,
      mayBeAway,
      this.document.network,
    );
  }

  /**
   * The controller's refusal names only one entry or line. This adds all the others, with their positions in the files.
   */
  async explaining<T>(writing: Promise<T>): Promise<T> {
    try {
      return await writing;
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      if (error.appTag === 'not-installed' || error.appTag === 'timeout')
        throw new CommandError(error.message, Exit.FAILED, diagnosticLines(await this.stuckEntries()));
      const invalid = error.status === 400 ? await this.compile() : [];
      throw invalid.length > 0 ? new FilesRefused(invalid, 'error') : error;
    }
  }

  /** Records what an answer reports about the lines, and returns the answer without that part. */
  note<Part extends SwitchPart>(parts: readonly Part[]): Omit<Part, 'lines'>[] {
    const { switches, shared, positions } = this.document;
    const reports = new Map(parts.map(({ id, lines }) => [id, lines]));
    this.counts = switches.map(({ lines: { nodeId } }) => countsIn(reports.get(nodeId) ?? {}));
    this.superseded = switches.flatMap(({ lines: own }) => {
      const [report, lines] = [reports.get(own.nodeId) ?? {}, shared?.lines ?? own];
      for (const { path = '', line = 1 } of report.entry ?? []) positions.addReported(path, lines.locate(line));
      return (report.superseded ?? []).map((each) => supersededWarning(lines, each));
    });
    return parts.map(({ lines: _, ...rest }) => rest);
  }

  /** Compiles the files locally and resolves to all errors. Afterwards every entry's position is known. */
  private async compile(): Promise<Diagnostic[]> {
    const { remote, document } = this;
    const [{ errorsOf, resolveDocument }, { presentOn }, schema] = await Promise.all([
      import('./resolve.js'),
      import('../support/present.js'),
      document.schema ?? schemaOf(remote),
    ]);
    const overview = await remote.restconf.overview();
    return errorsOf(
      await resolveDocument(schema, document, (nodeId) => presentOn(remote.restconf, schema, nodeId, overview)),
    );
  }

  private async stuckEntries(): Promise<Diagnostic[]> {
    const { remote, document } = this;
    // Positions in trees are known from reading them, but a line's entry is known only after compiling.
    if (document.switches.length > 0) await this.compile();
    const found = await askEach(remote, 'reading', document.nodeIds, (id) =>
      remote.restconf.call('flowkeeper:find-rules', { ...switchRef(id), state: STUCK_STATES, limit: MAX_STUCK_SHOWN }),
    );
    return found
      .flatMap(({ rule = [] }) => rule)
      .flatMap(({ path, reason }) => {
        const at = document.positions.find(path);
        return at ? { severity: 'error', message: String(reason), at } : [];
      });
  }
}
