import type { OpenLake } from '../lake/lake.js';
import type { LakeTable } from '../lake/table.js';
import { messageOf } from '../model/errors.js';
import { recordedMode } from '../modes/registry.js';
import { compactIfDue } from './compact.js';
import { thinIfDue } from './thin.js';

/**
 * What follows a table's sync under both schedulers, so that frequent runs pile nothing up. The sync has succeeded
 * whatever happens here, so it returns warnings and never throws.
 */
export async function keepUp(
  lake: OpenLake,
  table: LakeTable,
  { keepLast = 1, signal }: { readonly keepLast?: number; readonly signal: AbortSignal },
): Promise<string[]> {
  const warnings: string[] = [];
  const warn = (failure: string) => (error: unknown) => void warnings.push(`${failure}: ${messageOf(error)}`);
  const compacted = await compactIfDue(lake, table, signal).catch(warn('its small files could not be compacted'));
  const current = compacted ?? table;
  const upkeep = recordedMode(table.metadata.properties)?.upkeep;
  await upkeep?.(lake, current, signal).catch(warn('its next sync will be slower'));
  if (!signal.aborted) await thinIfDue(lake, current, keepLast).catch(warn('its snapshots could not be thinned'));
  return signal.aborted ? [] : warnings;
}
