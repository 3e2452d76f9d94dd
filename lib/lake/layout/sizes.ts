// Sizes here are of values as a batch holds them, before any encoding.

import { MB } from '../../model/units.js';

/** The most rows that one writer holds in order to sort them, and so the most that a sorted file has. */
export const MAX_HELD_BYTES = 96 * MB;

/** Each reader of a copy is a writer too, and together they stay within this. */
const ALL_HELD_BYTES = 192 * MB;
const MIN_HELD_BYTES = 24 * MB;

export function heldBytesOfEach(writers: number): number {
  return Math.max(MIN_HELD_BYTES, Math.min(MAX_HELD_BYTES, ALL_HELD_BYTES / writers));
}

/**
 * A query for one value of the sort column reads one row group of each file, and the footer, which grows with their
 * number and their columns. At this size the two come to the least, and pages still compress well.
 */
export function sortedRowGroupBytes(columns: number): number {
  return Math.max(MB / 2, Math.min(8 * MB, columns * 80 * 1024));
}

/** Compaction leaves a sorted file alone once it holds this much, so the count of its splits tells whether it does. */
const SORTED_SPLIT_BYTES = 18 * MB;

/**
 * Trino, and so Athena, makes a task of each split that a manifest names, and each task reads the whole footer. With a
 * split for each small row group, the footers would cost more than skipping row groups saves.
 */
export function sortedRowGroupsPerSplit(columns: number): number {
  return Math.ceil(SORTED_SPLIT_BYTES / sortedRowGroupBytes(columns));
}
