import { spawn } from 'node:child_process';
import { text } from 'node:stream/consumers';

export interface ProgramOptions {
  readonly cwd?: string;
  /** Added to this process's environment. */
  readonly env?: NodeJS.ProcessEnv;
  readonly input?: string;
}

export interface ProgramResult {
  /** Null if a signal ended the program. */
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** Runs a program to its end, with no shell. Rejects only if it could not be started. */
export async function runProgram(
  program: string,
  args: readonly string[],
  options: ProgramOptions = {},
): Promise<ProgramResult> {
  const child = spawn(program, args, { cwd: options.cwd, env: { ...process.env, ...options.env } });
  // A program that exits without reading its input says why in its own output.
  child.stdin.on('error', () => {}).end(options.input);
  const exited = new Promise<number | null>((resolve, reject) => child.on('error', reject).on('close', resolve));
  const [code, stdout, stderr] = await Promise.all([exited, text(child.stdout), text(child.stderr)]);
  return { code, stdout, stderr };
}

/** The lines of a program's output that most likely say why it failed, as one line. */
export function failureIn(output: string): string {
  const lines = output.split('\n').filter((line) => line.trim() !== '');
  // An indented line is a frame of a stack trace, whatever its words.
  const errors = lines.filter((line) => /^\S/.test(line) && /\berror\b|(Error|Exception):/i.test(line));
  const telling = errors.length > 0 ? errors.slice(0, 2) : lines.slice(-2);
  return telling.map((line) => line.trim()).join(' ') || 'it printed nothing';
}

/** For a command that a message shows, so that pasting it into a shell runs what it says. */
export function shellWord(word: string): string {
  if (/^[\w@:/.-]+$/.test(word)) return word;
  return /["$`\\!]/.test(word) ? `'${word.replaceAll("'", "'\\''")}'` : `"${word}"`;
}
