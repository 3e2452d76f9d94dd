import type { ChunkPlan } from '../chunking/plan-chunks.js';
import type { ReadSubject } from '../chunking/plan-read.js';
import type { TableChange } from '../lake/commit.js';
import type { DataFile } from '../lake/data-file.js';
import type { OpenLake } from '../lake/lake.js';
import type { ScannedFile } from '../lake/scan.js';
import type { UnfinishedCopy } from '../lake/staging/staged-copies.js';
import type { LakeTable } from '../lake/table.js';
import type { CopiedChunk } from '../model/copy.js';
import { TableChanged } from '../model/errors.js';
import { type LakeField, lakeTableName } from '../model/lake-table.js';
import type { Chunk, ModePlan, TablePlan } from '../model/plan.js';
import type { Cell, LaterColumns } from '../model/rows.js';
import type { HistoryChoice, ModeSettings, SourceSettings } from '../model/settings.js';
import type { SourceTable } from '../model/source-table.js';
import type { Fingerprinter } from '../source/fingerprint.js';
import type { Readers } from '../source/parallel.js';
import type { Store } from '../store/store.js';
import type { ErasedState, ErasedValues } from './erasure.js';
import type { Afresh, LogMode } from './log-mode.js';

export type Properties = Readonly<Record<string, string | undefined>>;

/** All that differs from one mode to the next. Only `log` is optional, so that a new mode has to answer every question. */
export interface Mode<Plan extends ModePlan = ModePlan> {
  readonly kind: Plan['kind'];
  /** The lake keeps rows that the source has lost. No other mode may then take the table over unasked. */
  readonly keepsHistory: boolean;
  /** Every run writes the whole table again. */
  readonly rewritesTable: boolean;
  /** Its runs leave small files beside the old ones. */
  readonly needsCompaction: boolean;
  /** A resumed copy ends where its first attempt meant to, so one more run must fetch what came since. */
  readonly catchesUpAfterResume: boolean;

  /** The table properties that hold its state. A sync in another mode removes them. */
  readonly stateProperties: readonly string[];
  /** The files that this state names, which `clean` spares. */
  stateFiles(properties: Properties): string[];
  /** Null unless that state says which data files hold which rows. */
  readonly fileSets: FileSets | null;
  /** Where the lake's rows end and only the source's go on. Null for a mode whose tables get no live view. */
  readonly liveBoundary: ((properties: Properties) => LiveBoundary | undefined) | null;
  /** What it does after a sync and its compaction, to speed up the next. Null if nothing. */
  readonly upkeep: ((lake: OpenLake, table: LakeTable, signal: AbortSignal) => Promise<void>) | null;
  /** For a mode that follows the binary log. */
  readonly log?: LogMode<Plan>;

  /** It writes nothing, and throws if what to do is for the user to say. It may leave a table to another mode. */
  plan(request: ModeRequest): Promise<ModeDecision>;
  /** Whether publishing may add or remove rows. It can without any chunk to read, as when rows were only deleted. */
  hasWork(plan: Plan, chunks: readonly Chunk[]): boolean;
  /** The row counts of the chunks that stay in the lake unread. */
  keptChunks(plan: Plan): number[];
  /** The source column that the user has promised never to update. */
  fixedColumn(plan: Plan): string | undefined;
  /** An unfinished plan is carried on only if this is equal in a fresh one. Null: `plan` itself takes up what it can. */
  resumeKey(plan: Plan): readonly unknown[] | null;
  /** What to commit. It is asked again, with the newer version, whenever another writer comes first. */
  change(publication: Publication, plan: Plan): Promise<ModeChange>;

  /** The properties that change when the table has moved. `locationOf` says where a file is now, a state file too. */
  relocated(store: Store, table: LakeTable, locationOf: (old: string) => string): Promise<Properties>;
  /** What becomes of its state when `erase` takes values out. It throws if the mode cannot do without them. */
  erased(values: ErasedValues): Promise<ErasedState>;

  /** The lines that `plan` prints for it. */
  describe(plan: Plan): [label: string, text: string][];
  /** The warnings of `check`. It throws what would fail a sync. */
  check(table: SourceTable, columns: readonly LakeField[], settings: ModeSettings): string[];
  /** How `verify` compares a table that this mode has filled. */
  verification(table: SourceTable, properties: Properties): Verification;
}

/** Sets of data files whose rows may be written again, but never mixed with another set's. */
export interface FileSets {
  /** Undefined if the table has no such state. */
  read(store: Store, properties: Properties): Promise<(readonly string[])[] | undefined>;
  /** The properties for a commit that replaces whole sets. Undefined if one of them is no set any more. */
  afterRewrite(
    store: Store,
    table: LakeTable,
    runId: string,
    rewrites: readonly { readonly from: readonly string[]; readonly to: readonly string[] }[],
  ): Promise<Properties | undefined>;
}

export interface LiveBoundary {
  readonly cursorId: number;
  readonly watermark: string | null;
  /** The cursor has started again, so the lake may hold old rows above the watermark too. */
  readonly restarted: boolean;
}

export interface Verification {
  /** SQL for the source's rows that the lake should hold. All, if absent. */
  readonly filter?: string;
  readonly watermark: string | null;
  /** Which of the rows that only the lake has are wrong. `keyIds` are the primary key's fields. */
  extras(keyIds: readonly number[] | undefined): Extras;
  /** The values that the lake is not expected to hold. */
  readonly laterColumns?: LaterColumns;
  /** The fields that the last sync filled, where the table also keeps those that it did not. */
  readonly filledIds?: readonly number[];
  /** What a repair commits with its rows, where the sync state would no longer fit them. */
  repairedState?(runId: string): Properties;
  /** Tells the primary keys of the rows that have changed since the last sync. It is asked after both sides were read. */
  changedSince?(subject: VerifiedTable): Promise<(key: readonly Cell[]) => boolean>;
  readonly warnings: readonly string[];
}

export interface VerifiedTable extends Pick<ReadSubject, 'connection' | 'table' | 'columns'> {
  readonly source: SourceSettings;
  readonly filter: string | undefined;
  readonly store: Store;
  readonly files: readonly ScannedFile[];
  readonly signal: AbortSignal;
  warn(warning: string): void;
}

/** `keys`: those whose key the lake has twice. `copies`: further copies of a row that the source still has. */
export type Extras = 'all' | 'keys' | 'copies' | 'none';

/** For a mode whose table holds the source's rows and no others. */
export const SAME_ROWS: Verification = {
  watermark: null,
  extras: () => 'all',
  warnings: [],
};

/** What a mode plans from. */
export interface ModeRequest extends ReadSubject {
  readonly runId: string;
  readonly lake: OpenLake;
  readonly existing: LakeTable | undefined;
  /** The table's `where`, as SQL that can be joined with AND. */
  readonly filter: string | undefined;
  readonly selection: string;
  readonly connections: number;
  readonly history: HistoryChoice | undefined;
  readonly fingerprinter: Fingerprinter | undefined;
  readonly comparing: Comparing;
  readonly unfinished: UnfinishedCopy | undefined;
  readonly afresh?: Afresh;
}

/** What a mode needs in order to compare the source's rows with the lake's while it plans. */
export interface Comparing extends Omit<Readers, 'control'> {
  /** Of the largest lake table that there is time and disk for. Any, if absent. */
  readonly limits?: { readonly rows: number; readonly bytes: number };
}

/** The part of a plan that depends on the mode. */
export interface ModeDecision<Plan extends ModePlan = ModePlan> {
  readonly mode: Plan;
  readonly chunkPlan: ChunkPlan;
  /** Where they differ from the request's. */
  readonly columns?: ReadSubject['columns'];
  readonly rowHash?: string;
  readonly dropsHistory?: boolean;
  readonly recopied?: TablePlan['recopied'];
  /** The run in whose folders some of the chunks are finished already. */
  readonly resumedRunId?: string;
}

export interface StagedChunk extends CopiedChunk {
  readonly dataFiles: readonly DataFile[];
}

/** A finished copy, and the version of the lake table that it is to be committed on. */
export interface Publication {
  readonly lake: OpenLake;
  readonly plan: TablePlan;
  readonly base: LakeTable | undefined;
  /** No other run has moved the table's sync state since the plan was made. */
  readonly isStateAsPlanned: boolean;
  /** In the plan's order. */
  readonly chunks: readonly StagedChunk[];
}

/** What a mode makes of a publication. `properties` are its own state. */
export interface ModeChange extends Pick<TableChange, 'add' | 'remove' | 'deletes' | 'properties'> {
  readonly fields: readonly LakeField[];
  readonly warnings?: readonly string[];
}

export function changedMeanwhile({ lakeTable }: TablePlan, what: string): TableChanged {
  return new TableChanged(
    `someone changed ${what} of ${lakeTableName(lakeTable)} during the copy, so nothing was published; run the sync again`,
  );
}

/** Whether an earlier attempt has committed this very state. One that changed no file left no snapshot to tell so. */
export function hasStoredState({ base, isStateAsPlanned }: Publication, state: Properties): boolean {
  return !isStateAsPlanned && Object.entries(state).every(([key, value]) => base?.metadata.properties[key] === value);
}
