import { CHANGE_SCENARIOS } from './changes.js';
import { CONNECTORX, DLT, DUCKDB, MILLRACE, MILLRACE_ON_SPARK, STOCK_SPARK } from './contenders.js';
import { apiLog, largeValues, lineitem, smallTables, wideTable } from './datasets.js';
import { LAYOUT_SCENARIOS } from './layout.js';
import { MODE_SCENARIOS } from './modes.js';
import { NETWORK_SCENARIOS } from './network.js';
import type { Scenario } from './race.js';
import { READING_SCENARIOS } from './reading.js';
import { SCHEMA_SCENARIOS } from './schemas.js';
import { WRITE_BACK_SCENARIOS } from './write-back.js';

const FASTEST = [MILLRACE, CONNECTORX, DUCKDB];
export const EVERYONE = [...FASTEST, DLT, MILLRACE_ON_SPARK, STOCK_SPARK];

export const SCENARIOS: readonly Scenario[] = [
  { name: 'lineitem', dataset: lineitem, contenders: EVERYONE, isCharted: true },
  { name: 'api_log', dataset: apiLog, contenders: EVERYONE, isCharted: true },
  {
    name: 'tenfold',
    dataset: (scale) => lineitem(10 * scale),
    contenders: [MILLRACE, CONNECTORX],
    grownFrom: 'lineitem',
  },
  { name: 'small_tables', dataset: smallTables, contenders: FASTEST },
  { name: 'wide', dataset: wideTable, contenders: FASTEST },
  { name: 'large_values', dataset: largeValues, contenders: FASTEST },
  ...NETWORK_SCENARIOS,
  ...WRITE_BACK_SCENARIOS,
  ...MODE_SCENARIOS,
  ...CHANGE_SCENARIOS,
  ...READING_SCENARIOS,
  ...LAYOUT_SCENARIOS,
  ...SCHEMA_SCENARIOS,
];
