import * as z from 'zod';
import { type NamedExports, namedExport } from '../../config/exports.js';
import { abandonExport, type ExportJob, finishExport, pollExport, startExport } from '../../export/athena.js';
import type { ExportResult } from '../../export/result.js';
import { exportResult } from '../../export/result.js';
import { UsageError } from '../../model/errors.js';
import type { ExportRequest } from '../../model/export.js';
import { BUCKET_FOLDER } from '../../model/pipeline.js';
import { QueryEnded } from '../../query/athena/athena.js';
import type { Call } from '../invocation.js';
import { type DeployedPipeline, readJson, writeJson } from '../pipeline.js';
import { athenaOf } from '../pipeline-athena.js';
import { executionKey } from '../run-file.js';
import { secondsSince } from '../run-state.js';

const WIND_DOWN_MS = 30_000;
const LONGEST_WAIT_SECONDS = 20;
/** Step Functions allows 256 KiB. */
const LONGEST_OUTPUT_BYTES = 240_000;

const Environment = z.object({ MILLRACE_EXPORTS: z.string() });
const Input = z.strictObject({ export: z.string(), params: z.record(z.string(), z.unknown()).default({}) });

/** What an application starts the export state machine with. */
export type ExportInput = z.input<typeof Input>;

/** What that execution returns. `files` is null where they would not fit; the manifest lists them all the same. */
export type ExportOutput = Omit<ExportResult, 'files'> & {
  readonly files: ExportResult['files'] | null;
  readonly bytesScanned: number;
};

export type ExportProgress =
  | { readonly outcome: 'working'; readonly waitSeconds: number }
  | { readonly outcome: 'finished'; readonly output: ExportOutput }
  | { readonly outcome: 'failed'; readonly failure: { readonly Error: string; readonly Cause: string } };

/** It is kept on S3: a query and its list of files can each outgrow a state's payload. */
interface SavedExport {
  readonly request: ExportRequest;
  readonly startedAt: string;
  readonly job?: ExportJob;
}

/** Takes an execution's export as far as it can go without waiting. */
export async function continueExport(pipeline: DeployedPipeline, call: Call, input: unknown): Promise<ExportProgress> {
  try {
    return await advanceExport(pipeline, call, input);
  } catch (error) {
    // Trying again cannot help with these two.
    const name = error instanceof UsageError ? 'InvalidInput' : error instanceof QueryEnded ? 'QueryFailed' : undefined;
    if (!name) throw error;
    return { outcome: 'failed', failure: { Error: name, Cause: (error as Error).message } };
  }
}

async function advanceExport(pipeline: DeployedPipeline, call: Call, input: unknown): Promise<ExportProgress> {
  const budgetMs = Math.max(0, call.remainingMs - WIND_DOWN_MS);
  const earlyUntil = performance.now() + budgetMs / 3;
  const athena = await athenaOf(pipeline);
  const saved = (await findExport(pipeline, call.executionArn)) ?? (await newExport(pipeline, call, input));
  const save = async <Job extends ExportJob>(job: Job) => {
    await writeJson(pipeline.store, fileOf(pipeline, call.executionArn), { ...saved, job });
    return job;
  };

  let job = saved.job ?? (await save(await startExport(athena, saved.request)));
  if (job.status === 'running') job = await save(await pollExport(athena, job));
  if (job.status === 'ready') {
    const limits = { signal: AbortSignal.timeout(budgetMs), hasTime: () => performance.now() < earlyUntil };
    job = await save(await finishExport(athena, job, limits));
  }
  if (job.status !== 'finished') {
    const waitSeconds = job.status === 'ready' ? 0 : Math.ceil(secondsSince(saved.startedAt) / 10);
    return { outcome: 'working', waitSeconds: Math.min(waitSeconds, LONGEST_WAIT_SECONDS) };
  }
  const result = await exportResult(saved.request.to, job.manifest, pipeline.aws.exports.linkHours);
  const fits = Buffer.byteLength(JSON.stringify(result)) <= LONGEST_OUTPUT_BYTES;
  const output = { ...result, files: fits ? result.files : null, bytesScanned: job.bytesScanned };
  return { outcome: 'finished', output };
}

/** The caller chooses only an export and its values: neither the SQL, nor where the files go. */
async function newExport(pipeline: DeployedPipeline, { executionArn }: Call, given: unknown): Promise<SavedExport> {
  const { data: input } = Input.safeParse(given);
  if (!input) throw new UsageError('the input must be {"export": "NAME", "params": {"NAME": "VALUE"}}, and no more');
  const exports = await readJson<NamedExports>(pipeline.store, Environment.parse(process.env).MILLRACE_EXPORTS);
  const query = namedExport(exports, input.export, input.params);
  const id = executionKey(executionArn);
  const request = { ...query, id, to: `${pipeline.root}/${BUCKET_FOLDER.exports}/${input.export}/${id}` };
  const saved = { request, startedAt: new Date().toISOString() };
  // Before anything else is written, so that a failure can find it.
  await writeJson(pipeline.store, fileOf(pipeline, executionArn), saved);
  return saved;
}

/** Stops the query of an execution that has failed, and removes its files. */
export async function discardExport(pipeline: DeployedPipeline, executionArn: string): Promise<void> {
  const saved = await findExport(pipeline, executionArn);
  if (saved) await abandonExport(await athenaOf(pipeline), { request: saved.request, ...saved.job });
}

async function findExport(pipeline: DeployedPipeline, executionArn: string): Promise<SavedExport | undefined> {
  const bytes = await pipeline.store.read(fileOf(pipeline, executionArn));
  return bytes && JSON.parse(bytes.toString());
}

function fileOf({ root }: DeployedPipeline, executionArn: string): string {
  return `${root}/${BUCKET_FOLDER.exportJobs}/${executionKey(executionArn)}.json`;
}
