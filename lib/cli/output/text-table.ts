import stringWidth from 'string-width';
import { printable } from './print.js';

export interface TextTableOptions {
  /** The positions of the columns that hold numbers. */
  readonly alignRight?: readonly number[];
  readonly indent?: string;
}

/** Rows in aligned columns, one line each, with no line break at the end. A header is simply the first row. */
export function textTable(rows: readonly (readonly string[])[], options: TextTableOptions = {}): string {
  const { alignRight = [], indent = '' } = options;
  const cells = rows.map((row) => row.map(oneLine));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, stringWidth(cell));
  }
  const pad = (cell: string, column: number): string => {
    const gap = ' '.repeat((widths[column] ?? 0) - stringWidth(cell));
    return alignRight.includes(column) ? gap + cell : cell + gap;
  };
  return cells.map((row) => (indent + row.map(pad).join('  ')).trimEnd()).join('\n');
}

function oneLine(cell: string): string {
  return printable(cell).replaceAll('\n', '\\n').replaceAll('\t', '\\t');
}

/** As much of the line as fits into so many columns. */
export function clipped(line: string, width: number): string {
  const letters = [...line];
  while (letters.length > 0 && stringWidth(letters.join('')) > width) letters.pop();
  return letters.join('');
}
