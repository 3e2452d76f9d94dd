import type { RewrittenFile } from '../../lake/rewrite-files.js';
import type { WriteTarget } from '../../lake/write-files.js';
import { MillraceError, messageOf, SourceUnavailable, UsageError } from '../../model/errors.js';
import type { TablePlan } from '../../model/plan.js';
import type { Login } from '../../source/connection.js';
import { errnoOf, StatementFailed } from '../../source/errors.js';
import type { Pacer } from '../../source/throttle.js';
import type { FolderGrants } from '../../store/routed.js';
import type { LakeNoting, SourceNoting } from './compare/note-rows.js';
import type { NoteBlock } from './compare/notes.js';
import type { Digesting } from './compare/stored-digests.js';

/** What a worker needs of a plan. The rest may list 100,000 chunks, and would be copied for each of them. */
export function readingPlan({ kind, columns, layout, invalidDates, rowHash, dataFolder, workFolder }: TablePlan) {
  return { kind, columns, ...(layout && { layout }), invalidDates, rowHash, dataFolder, workFolder };
}

export interface ChunkTask {
  readonly plan: ReturnType<typeof readingPlan>;
  readonly chunkId: number;
  readonly sql: string;
  /** How much of its rows the reader may hold in order to sort them. */
  readonly heldBytes?: number;
  readonly pacer?: Pacer;
  readonly grants?: FolderGrants;
}

/** What the main thread asks of one reader on a worker thread. */
export type Request =
  | { readonly kind: 'open'; readonly source: Login }
  | { readonly kind: 'cancel' | 'close' }
  | { readonly kind: 'run'; readonly statements: readonly string[] }
  | { readonly kind: 'copy'; readonly task: ChunkTask }
  | NoteRequest
  | { readonly kind: 'digest'; readonly task: Digesting; readonly grants: FolderGrants }
  | {
      readonly kind: 'rewrite';
      readonly inputs: readonly RewrittenFile[];
      readonly target: WriteTarget;
      readonly grants?: FolderGrants;
    };

export type NoteRequest =
  | { readonly kind: 'note-source'; readonly task: SourceNoting }
  | { readonly kind: 'note-lake'; readonly task: LakeNoting; readonly grants: FolderGrants };

/** How many rows a copy has read so far, or the next notes of a comparison. */
export type Progress = number | NoteBlock;

export interface ReaderCall {
  readonly callId: number;
  readonly readerId: number;
  readonly request: Request;
}

/** Any number of `progress` replies come before a call's one last reply. */
export type Reply = { readonly callId: number } & (
  | { readonly kind: 'progress'; readonly progress: Progress }
  | { readonly kind: 'done'; readonly value: unknown }
  | { readonly kind: 'failed'; readonly error: PackedError }
);

/** An error loses its class on the way between threads, and callers branch on that. */
interface PackedError {
  readonly name: string;
  readonly message: string;
  readonly stack: string | undefined;
  readonly errno: number | undefined;
  readonly isExplained: boolean;
}

export function packError(error: unknown): PackedError {
  const { name, stack } = error instanceof Error ? error : new Error();
  return { name, stack, message: messageOf(error), errno: errnoOf(error), isExplained: error instanceof MillraceError };
}

export function unpackError({ name, message, stack, errno, isExplained }: PackedError): Error {
  const Kind =
    [SourceUnavailable, UsageError].find((kind) => kind.name === name) ?? (isExplained ? MillraceError : Error);
  const error = isExplained && errno !== undefined ? new StatementFailed(message, errno) : new Kind(message);
  return Object.assign(error, { stack });
}
