import { planChunks, splitKeyFor } from '../../chunking/plan-chunks.js';
import { indexHintFor } from '../../chunking/plan-read.js';
import { dataFilesOf } from '../../lake/scan.js';
import type { Fingerprint } from '../../model/copy.js';
import { isSameFingerprint } from '../../model/copy.js';
import { digestOf } from '../../model/digest.js';
import { PROPERTY } from '../../model/lake-table.js';
import type { Chunk } from '../../model/plan.js';
import type { KeyRange, SplitKey } from '../../model/source-table.js';
import { countOf } from '../../model/units.js';
import { definitionDigest } from '../../schema/columns.js';
import { fingerprintSql, oneAfterAnother } from '../../source/fingerprint.js';
import { meanRowBytes } from '../../source/size.js';
import { allOf, rangeSql } from '../../source/sql/keys.js';
import { rowHashSql } from '../../source/sql/row-hash.js';
import type { ModeDecision, ModeRequest } from '../mode.js';
import { isOvergrown, type MirrorRange, mergeSmall, targetRows } from './ranges.js';
import type { MirroredChunk, MirrorPlan } from './state.js';
import { readMirrorState } from './state.js';

/** A range as an earlier run left it. `copy` is what holds its rows, which had that fingerprint. */
interface KnownRange extends MirrorRange {
  readonly copy?: { readonly chunk: MirroredChunk | Chunk; readonly fingerprint: Fingerprint };
}

interface Mirror extends ModeRequest {
  readonly key: SplitKey | undefined;
  readonly rowHash: string;
}

/**
 * Fingerprints the ranges of the last run, and plans to read those that the lake does not hold as they are now.
 * `obstacle` is why the rows were not compared instead.
 */
export async function planMirror(request: ModeRequest, obstacle?: string): Promise<ModeDecision<MirrorPlan>> {
  const { connection, table, settings, columns, filter, connections, existing } = request;
  const mirror = { ...request, key: splitKeyFor(table, settings), rowHash: rowHashSql(table, columns) };
  const { key, rowHash } = mirror;
  const recipe = recipeOf(mirror);
  const stateFile = existing?.metadata.properties[PROPERTY.mirrorState] ?? null;
  const { known, resumed, warnings } = await knownRanges(mirror, recipe, stateFile);
  if (!known) {
    const chunkPlan = await planChunks(connection, { table, settings, scope: { filter }, connections });
    const mode: MirrorPlan = { kind: 'mirror', recipe, stateFile, ranges: chunkPlan.chunks.map(({ id }) => id) };
    const recopied = existing && (obstacle ?? reasonToRecopy(warnings.length > 0));
    return { mode, rowHash, recopied, chunkPlan: { ...chunkPlan, warnings: [...chunkPlan.warnings, ...warnings] } };
  }

  const compared = await compare(mirror, known);
  const isUnchanged = compared.every(({ current }) => current && !('id' in current));
  const rowBytes = isUnchanged ? 0 : await meanRowBytes(connection, table);
  const revised = isUnchanged ? compared : await rebalance(mirror, compared, rowBytes);
  // An unfinished run's records must not be taken for those of other ranges.
  let nextId = [...(resumed?.plan.chunks.map(({ id }) => id) ?? []), ...(resumed?.chunks.keys() ?? [])].reduce(
    (next, id) => Math.max(next, id + 1),
    0,
  );
  const all = revised.map(
    ({ current, rows, lower, upper }): MirroredChunk | Chunk =>
      current ?? { id: nextId++, lower, upper, where: whereOf(mirror, { lower, upper }), estimatedRows: rows },
  );
  const chunks = all.filter((chunk) => 'id' in chunk);
  const isEstimated = chunks.every((chunk) => chunk.estimatedRows !== null);
  const estimatedRows = isEstimated ? chunks.reduce((sum, chunk) => sum + (chunk.estimatedRows ?? 0), 0) : null;
  return {
    mode: { kind: 'mirror', recipe, stateFile, ranges: all.map((chunk) => ('id' in chunk ? chunk.id : chunk)) },
    rowHash,
    chunkPlan: { key, chunks, estimatedRows, rowBytes, warnings },
    resumedRunId: resumed?.plan.runId,
  };
}

function reasonToRecopy(isStateLost: boolean): string {
  return isStateLost ? 'its sync state was removed or damaged' : 'its columns or settings have changed';
}

function recipeOf({ table, settings, columns, selection, key, rowHash }: Mirror): string {
  const keyNames = key?.columns.map(({ column }) => column.name) ?? [];
  const definition = definitionDigest(table.columns, [...columns.map(({ sourceName }) => sourceName), ...keyNames]);
  const fields = columns.toSorted((a, b) => a.id - b.id).map(({ id, type, sourceName }) => [id, type, sourceName]);
  return digestOf([selection, rowHash, definition, fields, settings.invalidDates, keyNames, settings.strides?.value]);
}

function whereOf({ key, filter }: Mirror, range: KeyRange): string {
  return allOf([key && rangeSql(key, range), filter]);
}

/** The ranges of an unfinished run, else those of the lake's state. None if the table must be read afresh. */
async function knownRanges({ lake, existing, unfinished }: Mirror, recipe: string, stateFile: string | null) {
  const earlier = unfinished?.plan.mode;
  const fits = earlier?.kind === 'mirror' && earlier.recipe === recipe && earlier.stateFile === stateFile;
  const resumed = fits ? unfinished : undefined;
  const state = stateFile === null || fits ? undefined : await readMirrorState(lake.store, stateFile);
  const ranges = fits ? earlier.ranges : state?.recipe === recipe ? state.chunks : undefined;
  if (!ranges) {
    const isLost = stateFile !== null && !state;
    return { warnings: isLost ? ['the file of its fingerprints is gone or damaged, so every chunk is read'] : [] };
  }

  const whole = existing ? (await dataFilesOf(lake.store, existing)).whole : new Set();
  const planned = new Map(resumed?.plan.chunks.map((chunk) => [chunk.id, chunk]));
  let touched = 0;
  const known = ranges.map((range): KnownRange => {
    if (typeof range === 'number') {
      const [chunk, record] = [planned.get(range) as Chunk, resumed?.chunks.get(range)];
      const copy = record && { chunk, fingerprint: { rows: record.rows, hashSum: record.hashSum ?? '' } };
      return { lower: chunk.lower, upper: chunk.upper, rows: chunk.estimatedRows, copy };
    }
    const { lower, upper, rows, files } = range;
    if (files.every((file) => whole.has(file)))
      return { lower, upper, rows, copy: { chunk: range, fingerprint: range } };
    touched++;
    return { lower, upper, rows };
  });
  const repair = `another engine has changed the files of ${countOf(touched, 'chunk')}, which this sync puts back`;
  return { known, resumed, warnings: touched > 0 ? [repair] : [] };
}

/** A range that no copy holds is read in any case, so the server is spared its fingerprint. */
async function compare(mirror: Mirror, known: readonly KnownRange[]): Promise<MirrorRange[]> {
  const { connection, table, key, rowHash, fingerprinter = oneAfterAnother } = mirror;
  const from = [table.from, indexHintFor(key, known)].filter(Boolean).join(' ');
  const asked = known.filter(({ copy }) => copy);
  const queries = asked.map((range) => fingerprintSql(rowHash, `${from} WHERE ${whereOf(mirror, range)}`));
  const fingerprints = await fingerprinter(connection, queries);
  const answers = new Map(asked.map((range, index) => [range, fingerprints[index]]));
  return known.map((range) => {
    const { lower, upper, copy } = range;
    const now = answers.get(range);
    const current = isSameFingerprint(now, copy?.fingerprint) ? copy?.chunk : undefined;
    return { lower, upper, rows: now?.rows ?? range.rows, current };
  });
}

async function rebalance(mirror: Mirror, ranges: readonly MirrorRange[], rowBytes: number): Promise<MirrorRange[]> {
  const { connection, table, settings, key, filter, connections } = mirror;
  if (!key || settings.strides) return [...ranges];
  const chunkRows = targetRows(ranges, { chunkRows: settings.chunkRows, rowBytes, connections });
  const balanced: MirrorRange[] = [];
  for (const range of mergeSmall(ranges, chunkRows)) {
    if (!isOvergrown(range, chunkRows)) {
      balanced.push(range);
      continue;
    }
    const scope = { range: rangeSql(key, range), filter };
    const parts = await planChunks(connection, { table, settings: { ...settings, chunkRows }, scope, connections });
    for (const { lower = range.lower, upper = range.upper, estimatedRows } of parts.chunks) {
      balanced.push({ lower, upper, rows: estimatedRows });
    }
  }
  return balanced;
}
