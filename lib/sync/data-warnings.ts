import type { ReadSubject } from '../chunking/plan-read.js';
import { type LakeField, type LakeTableShape, PROPERTY } from '../model/lake-table.js';
import type { ReadPlan } from '../model/plan.js';
import { didYouMean } from '../model/suggestion.js';
import { isColumnGlob, isSameColumn } from '../schema/columns.js';
import { withChangedExpression } from '../schema/expressions.js';
import { grantStatement, maySelectAll, sessionFacts } from '../source/grants.js';
import { namesIn } from '../source/sql/spellings.js';
import { isLocalTime } from '../source/sql/values.js';
import { usesTimeZone } from '../source/sql/zone-use.js';
import { zoneOffsets } from '../source/sql/zones.js';

export interface DataWarning {
  readonly topic: 'grants' | 'keys' | 'types';
  /** It starts with the table's name. */
  readonly message: string;
}

/** How a copy may differ from what the user takes the table to be. `check`, `plan` and `sync` all say these. */
export async function dataWarnings(subject: ReadSubject): Promise<DataWarning[]> {
  const { table } = subject;
  const unsteady = `${table.name} is not transactional, so a copy is no snapshot; use InnoDB, or sync while nothing writes`;
  const keyless = `${table.name}.${table.maskedKey} is masked and in the table's key, so the table is treated as having no key`;
  const about = (topic: DataWarning['topic'], messages: string[]) => messages.map((message) => ({ topic, message }));
  return [
    ...about('keys', table.kind === 'table' && !table.transactional ? [unsteady] : []),
    ...about('keys', table.maskedKey ? [keyless] : []),
    ...about('types', [
      ...misspelledMaskWarnings(subject),
      ...wideDecimalWarnings(subject),
      ...(await zoneWarnings(subject)),
    ]),
    ...about('grants', await hiddenColumnWarnings(subject)),
  ];
}

/** Those, and what only a plan shows. `existing` is the lake table. */
export async function planWarnings(
  subject: ReadSubject,
  plan: ReadPlan,
  existing: LakeTableShape | undefined,
): Promise<string[]> {
  const before = existing?.properties[PROPERTY.sourceAddress] ?? plan.sourceAddress;
  // An append replaces nothing, and stops by itself at a server that lacks the lake's rows.
  const isTakenOver = before !== plan.sourceAddress && existing?.properties[PROPERTY.appendState] === undefined;
  const takeover = `the lake's rows came from ${before}, and this sync replaces them with those of ${plan.sourceAddress}; if that is another database, give it a lakeDatabase of its own`;
  return [
    ...(isTakenOver ? [takeover] : []),
    ...(existing ? lateMaskWarnings(subject, existing) : []),
    ...(await dataWarnings(subject)).map(({ message }) => message),
  ];
}

export async function hiddenColumnWarnings({ connection, table, settings }: ReadSubject): Promise<string[]> {
  const namesColumns = settings.include?.every(({ value }) => !isColumnGlob(table, value));
  if (namesColumns || table.kind === 'query' || (await maySelectAll(connection, table))) return [];
  const { account } = await sessionFacts(connection);
  const grant = grantStatement('SELECT', account, connection.source.database, table.name);
  return [
    `${table.name} has columns that this user may not read, which are left out; list the others in include, or run: ${grant}`,
  ];
}

function lateMaskWarnings({ table, columns }: ReadSubject, existing: LakeTableShape): string[] {
  const changed = withChangedExpression(columns, existing);
  const has = (among: readonly LakeField[], name: string) => among.some(({ sourceName }) => sourceName === name);
  return table.columns
    .filter(({ name, masked }) => masked && has(changed, name))
    .map(
      ({ name }) =>
        `earlier snapshots still hold what ${JSON.stringify(name)} had before this mask, until "millrace clean --older-than 0s --keep-last 1" removes them`,
    );
}

/** A slip in a mask's name would add a column, and leave the real one bare. */
function misspelledMaskWarnings({ table, columns }: ReadSubject): string[] {
  const bare = columns.filter(({ expression }) => !expression).map(({ sourceName }) => sourceName);
  return table.columns.flatMap(({ name, expression, stored }) => {
    if (!expression || stored) return [];
    const inputs = bare.filter((other) => namesIn(expression).some((word) => isSameColumn(word, other)));
    const hint = didYouMean(
      name,
      inputs.filter((other) => Math.abs(other.length - name.length) < 2),
    );
    return hint ? `${table.name}.${name} is added, and the column that it reads is copied as it is${hint}` : [];
  });
}

function wideDecimalWarnings({ table, columns, settings: { types } }: ReadSubject): string[] {
  return columns
    .filter(({ sourceType, type }) => sourceType.kind === 'decimal' && type === 'string')
    .filter(({ sourceName }) => !types.some(({ value }) => isSameColumn(value.column, sourceName)))
    .map(
      ({ sourceName, declared }) =>
        `${table.name}.${sourceName} is ${declared}, wider than Iceberg's 38 digits, so it is copied as a string; under types, give it a decimal if its values fit, or string to accept this`,
    );
}

async function zoneWarnings({ connection, table, settings, columns }: ReadSubject): Promise<string[]> {
  if (connection.source.timeZone !== undefined) {
    const isCopied = (name: string) => columns.some(({ sourceName }) => sourceName === name);
    return table.columns
      .filter((column) => isLocalTime(column) && column.lacksLiterals && isCopied(column.name))
      .map(
        ({ name }) =>
          `${table.name}.${name} is a TIMESTAMP, which this server passes through a ${table.kind} in local time: in the hour that repeats when daylight saving ends, it may be an hour off; take it from its table, or set source.timeZone to an offset`,
      );
  }
  const expressions = [settings.where?.value, ...columns.map(({ expression }) => expression)].filter(
    (sql) => sql !== undefined,
  );
  const isPlain =
    table.kind === 'table' && expressions.length === 0 && !table.columns.some(({ generated }) => generated);
  if (isPlain || [...(await zoneOffsets(connection, 'global'))].every((minutes) => minutes === 0)) return [];
  if (!(await usesTimeZone(connection, table, expressions))) return [];
  return [
    `${table.name} is evaluated in UTC, which is not the server's time zone, so its days and times may differ from what the server's clients see; set source.timeZone (or --time-zone) to server, or to UTC if you mean that`,
  ];
}
