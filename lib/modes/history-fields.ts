// The rows of a table with history cannot be read again, so its fields outlive the source's columns.

import type { LakeField, LakeTableShape } from '../model/lake-table.js';
import type { ColumnPlan } from '../model/plan.js';
import { isSameColumn } from '../schema/columns.js';
import { withChangedExpression } from '../schema/expressions.js';
import { mayBeStoredAs } from '../schema/lake-types.js';
import { isMetadataColumn, withSuffix } from '../schema/names.js';
import type { ReasonToAsk } from './history.js';

/** The table's fields in their order, widened where `columns` are, and then the new ones. */
export function withHistoryFields(columns: readonly LakeField[], table: LakeTableShape): LakeField[] {
  return [
    ...table.fields.map((field) => columns.find(({ id }) => id === field.id) ?? readable(field)),
    ...columns.filter(({ id }) => id > table.lastFieldId),
  ];
}

function readable(field: LakeField): LakeField {
  return isMetadataColumn(field.name) ? { ...field, name: withSuffix(field.name, String(field.id)) } : field;
}

/** Renames a column whose new lake name belongs to one that the source has dropped. */
export function besideHistory<Column extends LakeField>(columns: readonly Column[], table: LakeTableShape): Column[] {
  const dropped = table.fields.filter((field) => !columns.some(({ id }) => id === field.id));
  const taken = new Set(dropped.map(({ name }) => name.toUpperCase()));
  return columns.map((column) =>
    taken.has(column.name.toUpperCase()) ? { ...column, name: withSuffix(column.name, column.sourceName) } : column,
  );
}

export function droppedColumnWarnings(
  columns: readonly LakeField[],
  table: LakeTableShape,
  { fieldIds }: { readonly fieldIds: readonly number[] },
): string[] {
  return table.fields
    .filter((field) => fieldIds.includes(field.id) && !columns.some(({ id }) => id === field.id))
    .map(
      ({ sourceName }) =>
        `column ${JSON.stringify(sourceName)} is no longer copied; the lake keeps its earlier values, and new rows hold NULL there`,
    );
}

export function typeReason(table: LakeTableShape, column: Omit<ColumnPlan, 'select'>): ReasonToAsk | undefined {
  const field = table.fields.find(({ sourceName }) => isSameColumn(sourceName, column.sourceName));
  if (!field || field.id === column.id) return undefined;
  const override = mayBeStoredAs({ type: column.sourceType }, field.type) ? `set its type to ${field.type}, or ` : '';
  return {
    problem: `column ${JSON.stringify(column.sourceName)} is ${field.type} in the lake and would now be ${column.type}, a change that Iceberg cannot make`,
    remedy: `${override}exclude it`,
    choices: ['drop'],
  };
}

/** `identityIds` are the fields by which rows are matched. With other values there, each row would come again. */
export function expressionReasons(
  table: LakeTableShape,
  columns: readonly Omit<ColumnPlan, 'select'>[],
  identityIds: readonly number[],
): ReasonToAsk[] {
  return withChangedExpression(columns, table).map(({ id, sourceName }) => ({
    problem: `the entry for ${JSON.stringify(sourceName)} in columns is not what it was when the lake's rows were copied, and rows that stay keep their old values`,
    remedy: 'change it back',
    choices: identityIds.includes(id) ? ['drop'] : ['keep', 'drop'],
  }));
}
