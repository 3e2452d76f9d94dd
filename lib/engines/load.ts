import type { Job } from '../config/job.js';
import type { EngineName } from '../model/settings.js';
import type { Announce } from '../toolchain/cache.js';
import type { Engine } from './engine.js';

/** Loaded on demand, so that a run pays only for the engine that it uses. */
export async function loadEngine(name: EngineName, job: Job, announce?: Announce): Promise<Engine> {
  if (name === 'node') return (await import('./node/engine.js')).copyWithNode;
  return (await import('./spark/engine.js')).sparkEngine(job.spark ?? { conf: {}, jars: [] }, announce);
}

/**
 * Gives the node engine a head start, before the source has said which tables there are. Beside Spark's start that
 * would save nothing, and cdc needs no engine after its first run. The returned function ends its threads.
 */
export async function warmUpEngine({ tables, source }: Job): Promise<() => void> {
  const { overrides, defaults, entries } = tables;
  const asksFor = (key: 'engine' | 'mode', wanted: string) =>
    (overrides.values[key] ? [overrides] : [defaults, ...entries]).some(({ values }) => values[key] === wanted);
  if (asksFor('engine', 'spark') || asksFor('mode', 'cdc')) return () => {};
  const readsLittle = asksFor('mode', 'append') || asksFor('mode', 'upsert');
  return (await import('./node/reader.js')).keepThreadsWarm(readsLittle ? 1 : source.connections);
}
