import { Command } from 'commander';
import { planLabel, tableLabel } from '../../model/report.js';
import { type JobFlags, jobCall, jobOptions, withOptions } from '../options.js';
import { aboutTable, note, print, printJson, printJsonFailure, warn } from '../output/print.js';

interface PlanFlags extends JobFlags {
  readonly json?: boolean;
  readonly allChunks?: boolean;
}

export function planCommand(): Command {
  return withOptions(new Command('plan').description('show how sync would copy each table; writes nothing'), jobOptions)
    .option('--all-chunks', 'show every table and chunk in full')
    .option('--json', 'print the plans as JSON')
    .action(showPlan);
}

export async function showPlan(patterns: string[], flags: PlanFlags): Promise<void> {
  const [api, idle] = await Promise.all([import('../../api/jobs.js'), import('../idle-flags.js')]);
  const report = await api.plan(flags.config, jobCall(patterns, flags)).catch((error: unknown) => {
    if (flags.json) printJsonFailure({ tables: [], failures: [], warnings: [] }, error);
    throw error;
  });
  const { tables: plans, failures, warnings, cloud } = report;
  if (failures.length > 0) process.exitCode = 1;
  if (flags.json) {
    printJson(report);
    idle.warnOfIdleFlags(flags, ['allChunks'], 'the JSON always has every chunk');
  } else if (plans.length > 0) {
    const { cloudEstimateText, plansText } = await import('../output/plan.js');
    print(plansText(plans, flags.allChunks === true));
    if (cloud) print(`\n${cloudEstimateText(cloud)}`);
  }
  idle.warnOfIdleSparkFlags(flags, plans);
  for (const warning of warnings) warn(warning);
  for (const plan of plans) for (const warning of plan.warnings) warn(aboutTable(planLabel(plan), warning));
  for (const failure of failures) note(`error: ${aboutTable(tableLabel(failure), failure.error)}`);
}
