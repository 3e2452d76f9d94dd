import { SourceUnavailable } from '../model/errors.js';
import { formatSeconds } from '../model/units.js';
import { fileCreationTime, type LogAccess } from '../source/binlog/dump.js';
import {
  explainDumpError,
  type FenceKind,
  type LogSettings,
  logEnd,
  logProblems,
  NO_LOG_IN_TIDB,
  readLogSettings,
} from '../source/binlog/settings.js';
import type { SourceConnection } from '../source/connection.js';
import { StatementFailed } from '../source/errors.js';
import { type Finding, problemFrom } from './finding.js';

const topic = 'binlog';

/** A sync that breaks on a Friday evening should still find its place on Monday. */
const ADVISED_RETENTION_HOURS = 72;

const AFTER_FAILOVER: Record<FenceKind, string> = {
  gtids: 'with GTIDs, tables go on after a failover',
  lock: 'without GTIDs, tables are copied again after a failover',
  snapshot: 'tables are copied again after a failover',
};

/** Whether `mode: cdc` can follow this server, and for how long a sync may stay away. */
export async function checkLog(connection: SourceConnection, access: LogAccess): Promise<Finding[]> {
  if (connection.capabilities.timestamps) return [{ status: 'problem', topic, message: NO_LOG_IN_TIDB }];
  const settings = await readLogSettings(connection, [connection.source.database]);
  const problems = logProblems(settings, [connection.source.database]);
  if (problems.length > 0) return problems.map((message) => ({ status: 'problem', topic, message }));
  try {
    const end = await logEnd(connection);
    await fileCreationTime({ ...access, source: { ...access.source, pin: connection.pin } }, end.file, end);
  } catch (error) {
    if (error instanceof SourceUnavailable) throw error;
    return [problemFrom(topic, explainDumpError(error, settings))];
  }
  return [
    {
      status: 'ok',
      topic,
      message: `it is in row format, and this account may read it; ${AFTER_FAILOVER[settings.fence]}`,
    },
    ...filterWarnings(settings),
    retentionFinding(settings, await rdsRetentionHours(connection)),
  ];
}

function filterWarnings({ filters }: LogSettings): Finding[] {
  if (!filters || filters.only.length + filters.except.length === 0) return [];
  const message =
    'the log leaves some databases out, and with them any TRUNCATE or ALTER that is run from one of those; remove binlog-do-db and binlog-ignore-db';
  return [{ status: 'warning', topic, message }];
}

/** RDS purges by a setting of its own. 0 if that is unset, and undefined if it cannot be asked. */
async function rdsRetentionHours(connection: SourceConnection): Promise<number | undefined> {
  try {
    const rows = await connection.rows('CALL mysql.rds_show_configuration');
    return Number(rows.find(({ name }) => name === 'binlog retention hours')?.value ?? 0);
  } catch (error) {
    if (error instanceof StatementFailed) return undefined;
    throw error;
  }
}

function retentionFinding({ variables }: LogSettings, rdsHours: number | undefined): Finding {
  const warning = (found: string, fix: string): Finding => ({
    status: 'warning',
    topic,
    message: `${found}, and a table whose place in it is purged is copied again; ${fix}`,
  });
  const rdsFix = `run: CALL mysql.rds_set_configuration('binlog retention hours', ${ADVISED_RETENTION_HOURS});`;
  if (rdsHours === 0) return warning('RDS purges the log as soon as it can', rdsFix);
  if (rdsHours === undefined && variables.basedir?.startsWith('/rdsdbbin/')) {
    return warning('this account cannot see how long RDS keeps the log, which by default is not at all', rdsFix);
  }
  const seconds = rdsHours
    ? rdsHours * 3600
    : Number(variables.binlog_expire_logs_seconds ?? 0) || Number(variables.expire_logs_days ?? 0) * 86_400;
  if (seconds === 0) return { status: 'ok', topic, message: 'it is kept until someone purges it' };
  if (seconds >= 86_400) return { status: 'ok', topic, message: `it is kept for ${formatSeconds(seconds)}` };
  const fix = rdsHours ? rdsFix : `set binlog_expire_logs_seconds to ${ADVISED_RETENTION_HOURS * 3600}`;
  return warning(`the log is kept for only ${formatSeconds(seconds)}`, fix);
}
