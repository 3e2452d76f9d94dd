import { tableLabel } from '../../model/report.js';
import { countOf, formatCount } from '../../model/units.js';
import { DIFFERENCE_KINDS, type DifferenceCounts, type DifferingRange, type Verdict } from '../../verify/verdict.js';
import { printable } from './print.js';

const RANGES_SHOWN = 10;

/** One table's findings for people. */
export function verdictText(verdict: Verdict): string {
  const table = tableLabel(verdict);
  const { status, watermark, rowsInSource, rowsInLake, ranges, mismatches, repaired, pending } = verdict;
  const compared = `${countOf(rowsInSource, 'row')} at the source${watermark === null ? '' : ` up to ${watermark}`}, ${formatCount(rowsInLake)} in the lake`;
  const unsynced = pending > 0 ? `, apart from ${countOf(pending, 'row')} changed since the last sync` : '';
  if (status === 'same') return printable(`${table}: same${unsynced} (${compared})`);
  const hidden = ranges.length - RANGES_SHOWN;
  return printable(
    [
      ranges.length > 0 ? `${table}: different: ${countsText(verdict)} (${compared})` : `${table}: different`,
      ...mismatches.map((mismatch) => `  ${mismatch}`),
      ...ranges.slice(0, RANGES_SHOWN).flatMap(rangeLines),
      ...(hidden > 0 ? [`  and ${countOf(hidden, 'more range')}, which --json lists`] : []),
      ...(repaired > 0 ? [`  repaired ${countOf(repaired, 'row')}`] : []),
    ].join('\n'),
  );
}

function rangeLines(range: DifferingRange): string[] {
  const place = range.where === null ? 'in no known range' : range.where === 'TRUE' ? 'the whole table' : range.where;
  return [
    `  ${place}: ${countsText(range)}`,
    ...range.examples.map(({ kind, key }) => `    ${kind.padEnd(7)}  ${key}`),
  ];
}

function countsText(counts: DifferenceCounts): string {
  return DIFFERENCE_KINDS.flatMap((kind) => (counts[kind] > 0 ? `${formatCount(counts[kind])} ${kind}` : [])).join(
    ', ',
  );
}
