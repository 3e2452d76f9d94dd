import { type ChunkPlan, NO_CHUNKS } from '../../chunking/plan-chunks.js';
import { hasFiles } from '../../lake/scan.js';
import { type LakeTable, shapeOf } from '../../lake/table.js';
import { MillraceError } from '../../model/errors.js';
import type { Chunk } from '../../model/plan.js';
import type { HistoryChoice } from '../../model/settings.js';
import { isSameColumn, primaryKeyIds } from '../../schema/columns.js';
import { isBelow, ordinalOf, valueAt } from '../../schema/ordinals.js';
import { allOf, compare } from '../../source/sql/keys.js';
import { volatilePart } from '../../sql/volatile.js';
import { appendCursorWarnings, type Cursor, chooseCursor } from '../cursor/cursor.js';
import { highestInLake } from '../cursor/cursor-files.js';
import { checkIdOrder, syncedSql } from '../cursor/cursor-probe.js';
import { type CursorWindow, isSameWindow } from '../cursor/cursor-window.js';
import { chooseHistory, idleChoiceWarnings, type ReasonToAsk } from '../history.js';
import { besideHistory, droppedColumnWarnings, expressionReasons } from '../history-fields.js';
import type { ModeDecision, ModeRequest } from '../mode.js';
import { CursorSurvey } from './cursor-survey.js';
import { settingReasons } from './settings-change.js';
import type { AppendPlan, AppendState } from './state.js';
import { appendStateOf } from './state.js';
import { rewound, truncateReason, unrecognisedWarnings } from './truncate-evidence.js';

interface Start extends Pick<AppendPlan, 'previous' | 'restarts'> {
  readonly dropsHistory: boolean;
  readonly doubts?: readonly string[];
  /** The user's, if there was a question. */
  readonly choice?: HistoryChoice;
}

const FROM_NOTHING: Start = { previous: null, restarts: false, dropsHistory: false };

/** Fixes the new watermark, and plans to read from the old window's floor. Publishing drops the rows read twice. */
export async function planAppend(request: ModeRequest): Promise<ModeDecision<AppendPlan>> {
  const { table, existing, runId } = request;
  const { mode } = request.settings;
  const cursor = chooseCursor(table, request.columns, mode);
  refuseUnsteadyIdentity(request);
  const isNamed = mode.cursor !== undefined && isSameColumn(mode.cursor.value, cursor.column.name);
  const disorder = await checkIdOrder(request.connection, table, cursor.column, isNamed);
  const survey = await CursorSurvey.of(request, cursor);
  const { previous, restarts, dropsHistory, doubts = [], choice } = await startOf(request, cursor, survey, runId);
  const { next, warnings } = await survey.progressFrom(previous);
  warnings.push(...idleChoiceWarnings(request.history, choice));
  const history = existing && (previous || restarts) ? shapeOf(existing) : undefined;
  const columns = history ? besideHistory(request.columns, history) : request.columns;
  if (history && previous) warnings.push(...droppedColumnWarnings(columns, history, previous));

  const chunkPlan = isSameWindow(previous, next) ? NO_CHUNKS : await chunksOf(survey.window, previous, next.watermark);
  return {
    mode: {
      kind: 'append',
      cursor: cursor.column.name,
      cursorId: cursor.field.id,
      cursorKind: cursor.kind,
      identityIds: identityOf(request),
      previous,
      restarts,
      next,
    },
    columns,
    dropsHistory,
    recopied: restarts || dropsHistory ? `it was synced with --history ${request.history}` : undefined,
    chunkPlan: {
      ...chunkPlan,
      warnings: [...chunkPlan.warnings, ...appendCursorWarnings(table, cursor), ...doubts, ...warnings, ...disorder],
    },
  };
}

/** What the run builds on. Throws if that is for the user to say. */
async function startOf(request: ModeRequest, cursor: Cursor, survey: CursorSurvey, runId: string): Promise<Start> {
  const { lake, existing, columns, selection, connection, history } = request;
  if (!existing) return FROM_NOTHING;
  const shape = shapeOf(existing);
  const stored = appendStateOf(shape.properties);
  const sourceDatabase = connection.source.database;
  const reasons: ReasonToAsk[] = settingReasons(shape, stored, { columns, cursor, sourceDatabase, selection });
  reasons.push(...expressionReasons(shape, columns, identityOf(request)));
  const isUsable = stored?.cursorId === cursor.field.id;
  if ((!isUsable || reasons.length > 0) && !(await hasFiles(lake.store, existing))) return FROM_NOTHING;

  const isKeepable = reasons.every(({ choices }) => choices.includes('keep'));
  const state = isUsable ? stored : isKeepable ? await adopt(request, existing, cursor, survey, runId) : undefined;
  const evidence = state && (await survey.evidenceFor(state));
  const surprise = state && evidence && truncateReason(state, evidence);
  const choice = chooseHistory([...reasons, ...(surprise ? [surprise] : [])], history);
  if (!state || choice === 'drop' || choice === 'restart') {
    return { previous: null, restarts: choice === 'restart', dropsHistory: choice === 'drop', choice };
  }
  if (!evidence) return { ...FROM_NOTHING, previous: state, choice };
  const previous = surprise ? rewound(cursor, state, evidence, runId) : state;
  return { ...FROM_NOTHING, previous, choice, doubts: unrecognisedWarnings(state, evidence) };
}

/** The state that an append would have left, for rows that came into the lake in another way. */
async function adopt(
  { lake }: ModeRequest,
  table: LakeTable,
  { column, field, kind }: Cursor,
  survey: CursorSurvey,
  runId: string,
): Promise<AppendState> {
  const limit = survey.window.clock === undefined ? undefined : ordinalOf(kind, survey.window.clock);
  const highest = await highestInLake(lake.store, table, field, limit);
  const watermark = highest === undefined ? null : valueAt(kind, highest);
  return {
    cursor: column.name,
    cursorId: field.id,
    watermark,
    floor: await survey.window.floorBelow(watermark),
    window: null,
    windowDigest: null,
    landmarks: null,
    since: runId,
    addedAfter: {},
    restarted: false,
    recopied: false,
    overhang: null,
    fieldIds: shapeOf(table).fields.map(({ id }) => id),
  };
}

/** Without a key a row is known by all of its values, so one that changes by itself would arrive with every run. */
function refuseUnsteadyIdentity({ table, columns }: ModeRequest): void {
  const unsteady = columns.find(({ expression }) => expression && volatilePart(expression));
  if (!unsteady || primaryKeyIds(table, columns)) return;
  throw new MillraceError(
    `it has no key, and the expression for ${JSON.stringify(unsteady.sourceName)} can change while a row does not, so append would add that row again; remove it, or set mode to mirror`,
  );
}

function identityOf({ table, columns }: ModeRequest): number[] {
  return (primaryKeyIds(table, columns) ?? columns.map(({ id }) => id)).sort((a, b) => a - b);
}

async function chunksOf(
  window: CursorWindow,
  previous: AppendState | null,
  watermark: string | null,
): Promise<ChunkPlan> {
  const plan = await window.planChunks(previous, watermark);
  const isByCursor = plan.key?.columns[0]?.column === window.cursor.column;
  if (!isByCursor || !previous?.watermark || plan.chunks.length < 2) return plan;
  return { ...plan, chunks: cutAbove(previous.watermark, window.cursor, plan.chunks) };
}

/** With the old rows in files of their own, publishing drops those whole and rewrites none of the new ones. */
function cutAbove(watermark: string, { column, kind }: Cursor, chunks: readonly Chunk[]): Chunk[] {
  const shared = chunks.findLast(({ lower }) => !isBelow(kind, watermark, lower?.[0] ?? null));
  const sides = [syncedSql(column, watermark), compare(column, '>', watermark)];
  const halves = ({ where, estimatedRows, ...chunk }: Chunk) =>
    sides.map((side) => ({
      ...chunk,
      where: allOf([where, side]),
      estimatedRows: estimatedRows && Math.ceil(estimatedRows / 2),
    }));
  return chunks.flatMap((chunk) => (chunk === shared ? halves(chunk) : chunk)).map((chunk, id) => ({ ...chunk, id }));
}
