import { MillraceError } from '../../../model/errors.js';
import { invalidText } from '../../../model/lake-type.js';
import type { ColumnPlan, TablePlan } from '../../../model/plan.js';
import { cellAt } from '../../../model/rows.js';
import { Batch, ColumnValues, layoutsOf, rowsOf } from '../../../parquet/batch.js';
import { rowLabeller } from '../../../schema/row-label.js';
import type { RowPackets, WireColumn } from '../../../source/rows/row-packets.js';
import { isPrintedByServer, isSentAsBytes } from '../../../source/sql/select.js';
import { BadText, BadValue, Cells, type Decode } from './cells.js';
import { dateDecoder } from './dates.js';
import { decimalDecoder, floatDecoder, integerDecoder } from './numbers.js';
import { stringDecoder } from './strings.js';
import { arrivesAs, type WireType, wireType, wireTypeName } from './wire-type.js';

interface Step {
  /** What an error calls the column. */
  readonly label: string;
  readonly width: number;
  readonly decode: Decode;
  readonly out: ColumnValues;
}

type DecodingPlan = Pick<TablePlan, 'kind' | 'columns' | 'invalidDates' | 'rowHash'>;

/** Decodes one chunk's rows into a batch, and keeps the totals that the chunk's record needs. */
export class RowDecoder {
  readonly batch: Batch;
  private readonly invalidDateCounts = new Map<string, number>();
  private readonly cells = new Cells();
  private readonly hashes = new ColumnValues();
  private sum = 0n;
  private steps: readonly Step[] | undefined;

  constructor(private readonly plan: DecodingPlan) {
    this.batch = new Batch(plan.columns.length);
  }

  get invalidDates(): Record<string, number> {
    return Object.fromEntries(this.invalidDateCounts);
  }

  get hashSum(): string | null {
    return this.plan.rowHash === null ? null : String(this.sum);
  }

  decode(packets: RowPackets): void {
    const { cells, batch } = this;
    this.steps ??= this.stepsFor(packets.columns);
    cells.load(packets, batch.rows);
    batch.rows += packets.starts.length;
    let bad: { readonly column: number; readonly row: number } | undefined;
    for (const [column, { label, width, decode, out }] of this.steps.entries()) {
      out.reserveRows(batch.rows);
      cells.nextColumn(width, out);
      try {
        decode(cells, out);
      } catch (error) {
        if (error instanceof BadText) bad ??= { column, row: error.row };
        else throw error instanceof BadValue ? failure(label, error.message) : error;
      }
    }
    if (bad) throw this.textFailure(this.plan.columns[bad.column] as ColumnPlan, bad.row);
    if (this.plan.rowHash !== null) this.addHashes();
  }

  private textFailure(column: ColumnPlan, row: number): MillraceError {
    const { columns } = this.plan;
    const rows = rowsOf(this.batch, layoutsOf(columns));
    const cells = columns.flatMap(({ namesRow }, index) => (namesRow ? [cellAt(rows, index, row)] : []));
    const key = rowLabeller(columns.filter(({ namesRow }) => namesRow))(cells);
    const problem = `holds ${invalidText(column)}${key && ` (in the row with ${key})`}`;
    return failure(`column ${JSON.stringify(column.sourceName)}`, problem);
  }

  private stepsFor(result: readonly WireColumn[]): Step[] {
    const wires = result.map(wireType);
    const steps = this.plan.columns.map((column, index): Step => {
      const wire = wires[index] as WireType;
      const label = `column ${JSON.stringify(column.sourceName)}`;
      const isAsPlanned = isPrintedByServer(column)
        ? wire.kind === 'text'
        : arrivesAs(
            column.sourceType,
            wire,
            this.plan.kind === 'table' && !column.expression && !isSentAsBytes(column),
          );
      if (!isAsPlanned) {
        const found = `was ${column.declared} when the copy was planned, but now arrives as ${wireTypeName(wire)}`;
        throw failure(label, `${found}; it was altered meanwhile, so sync again`);
      }
      const decode = this.decoderFor(column, wire);
      if (!decode) throw failure(label, `is ${column.declared}, which cannot become ${column.type}`);
      return { label, width: wire.width ?? 0, decode, out: this.batch.columns[index] as ColumnValues };
    });
    const hash = wires[steps.length];
    if (!hash) return steps;
    const decode =
      hash.kind === 'integer' ? integerDecoder({ ...hash, unsigned: hash.width < 8 }, 'long') : decimalDecoder('long');
    return [...steps, { label: 'the row hash', width: hash.width ?? 0, decode: decode as Decode, out: this.hashes }];
  }

  private decoderFor({ type, sourceName }: ColumnPlan, wire: WireType): Decode | undefined {
    switch (wire.kind) {
      case 'integer':
        return integerDecoder(wire, type);
      case 'float':
      case 'double':
        return floatDecoder(wire.kind, type);
      case 'decimal':
        return type === 'string' ? stringDecoder(type) : decimalDecoder(type);
      case 'date':
      case 'datetime':
      case 'timestamp':
        return dateDecoder(type, (printed) => this.countInvalidDate(sourceName, printed));
      case 'null':
        return () => {};
      default:
        return type === 'string' || type === 'binary' ? stringDecoder(type) : undefined;
    }
  }

  private countInvalidDate(column: string, printed: () => string): void {
    if (this.plan.invalidDates === 'fail') {
      throw new BadValue(`holds ${printed()}, which is no date; repair it, or set invalidDates to "null" or "text"`);
    }
    this.invalidDateCounts.set(column, (this.invalidDateCounts.get(column) ?? 0) + 1);
  }

  private addHashes(): void {
    const { view, size, nulls } = this.hashes;
    if (nulls > 0) throw failure('the row hash', 'is NULL for some row, so a change to that row would go unseen');
    // The packets of one buffer are far too few to take either sum past 53 bits.
    let low = 0;
    let high = 0;
    for (let at = 0; at < size; at += 8) {
      low += view.getUint32(at, true);
      high += view.getUint32(at + 4, true);
    }
    this.sum += (BigInt(high) << 32n) + BigInt(low);
    this.hashes.clear();
  }
}

function failure(label: string, problem: string): MillraceError {
  return new MillraceError(`${label} ${problem}`);
}
