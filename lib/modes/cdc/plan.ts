import { NO_CHUNKS, planChunks } from '../../chunking/plan-chunks.js';
import type { ReadSubject } from '../../chunking/plan-read.js';
import { digestOf } from '../../model/digest.js';
import { UsageError } from '../../model/errors.js';
import { PROPERTY } from '../../model/lake-table.js';
import type { TableSettings } from '../../model/settings.js';
import type { SourceColumn } from '../../model/source-table.js';
import type { SourceConnection } from '../../source/connection.js';
import { volatilePart } from '../../sql/volatile.js';
import { planChangedRows } from '../changed-rows.js';
import { planRowsOrChunks } from '../mirror/rows.js';
import type { ModeDecision, ModeRequest } from '../mode.js';
import { usableLogSettings } from './source-log.js';
import { type CdcPlan, cdcStateOf, type LoggedTable, pickedColumns, type Watched } from './state.js';
import { watchedOf } from './watched.js';

/** A run plans all of its tables on one connection, which need be asked only once. */
const usableConnections = new WeakSet<SourceConnection>();

/** A table with a position gets no chunks: what to read is known only once `followLog` has read the log. */
export async function planCdc(request: ModeRequest): Promise<ModeDecision> {
  const { connection, table, settings, filter, connections, existing, afresh, unfinished } = request;
  refuseVolatileSql(settings);
  const watched = await watchedOf(request);
  if (typeof watched === 'string') return asMirror(request, watched);
  const databases = databasesOf(watched);
  if (!usableConnections.has(connection) || databases.length > 1) await usableLogSettings(connection, databases);
  usableConnections.add(connection);
  const recipe = recipeOf(request, watched);
  const writeMode = settings.mode.writeMode ?? 'merge-on-read';
  const mode: CdcPlan = { kind: 'cdc', recipe, writeMode, filter, ...watched, from: null };
  const stored = cdcStateOf(existing?.metadata.properties);
  const isResuming = unfinished?.plan.mode.kind === 'cdc' && !unfinished.plan.mode.rows;
  if (stored?.recipe === recipe && !afresh && !isResuming)
    return { mode: { ...mode, from: stored }, chunkPlan: NO_CHUNKS };

  const wasCdc = existing?.metadata.properties[PROPERTY.mode] === 'cdc';
  let recopied = afresh?.reason ?? undefined;
  if (wasCdc)
    recopied ??= stored ? 'its columns, keys or settings have changed' : 'its place in the binary log is lost';
  if (existing && !wasCdc && !isResuming) {
    // What changes after the comparison must be in the log that is read next, so the position is taken first.
    if (!afresh) return { mode, chunkPlan: NO_CHUNKS };
    const comparison = await planChangedRows(request, existing);
    if ('rows' in comparison) return { mode: { ...mode, rows: comparison.rows }, chunkPlan: comparison.chunkPlan };
    recopied = comparison.copy;
  }
  return {
    mode,
    recopied,
    chunkPlan: await planChunks(connection, { table, settings, scope: { filter }, connections }),
  };
}

/** The warnings of `check`. The server's own settings are looked at once, for all tables. */
export async function checkCdc(subject: ReadSubject): Promise<string[]> {
  refuseVolatileSql(subject.settings);
  const watched = await watchedOf({ ...subject, filter: subject.settings.where?.value });
  if (typeof watched === 'string') return [mirrorWarning(watched)];
  const databases = databasesOf(watched);
  if (databases.length > 1) await usableLogSettings(subject.connection, databases);
  return [];
}

function databasesOf({ source, cascades }: Watched): string[] {
  const parents = cascades.flatMap(({ parent, ancestors }) => [parent, ...ancestors.map(({ table }) => table)]);
  return [...new Set([source, ...parents].map(({ database }) => database))];
}

function mirrorWarning(reason: string): string {
  return `it is kept in step as a mirror, not by cdc, because ${reason}`;
}

/** The result of such SQL changes with no event in the log. */
function refuseVolatileSql({ name, where, columns = [] }: TableSettings): void {
  const expressions = columns.map(({ value, origin }) => ({ value: value.sql, origin }));
  for (const { value, origin } of [...(where ? [where] : []), ...expressions]) {
    const what = volatilePart(value);
    if (what === undefined) continue;
    throw new UsageError(
      `${origin}: mode cdc cannot follow ${name} with ${what} in its SQL, whose result changes while the row does not; use a fixed value, or mode mirror`,
    );
  }
}

async function asMirror(request: ModeRequest, reason: string): Promise<ModeDecision> {
  const decision = await planRowsOrChunks(request);
  const { chunkPlan } = decision;
  return { ...decision, chunkPlan: { ...chunkPlan, warnings: [...chunkPlan.warnings, mirrorWarning(reason)] } };
}

function recipeOf({ connection, settings, columns, selection }: ModeRequest, { source, cascades }: Watched): string {
  const definition = ({ name, declared, collation }: SourceColumn) => [name, declared, collation];
  const keyOf = (table: LoggedTable) => [
    table.database,
    table.table,
    table.picked,
    pickedColumns(table).map(definition),
  ];
  const fields = columns
    .toSorted((a, b) => a.id - b.id)
    .map(({ id, type, sourceName, expression }) => [id, type, sourceName, expression]);
  const foreignKeys = cascades.map(({ columns: own, parent, onDelete, onUpdate, ancestors }) => [
    [own, keyOf(parent), onDelete, onUpdate],
    ancestors.map(({ table, on, effect }) => [keyOf(table), on, effect]),
  ]);
  return digestOf([
    selection,
    [settings.invalidDates, connection.source.timeZone],
    fields,
    source.columns.map(definition),
    keyOf(source),
    foreignKeys,
  ]);
}
