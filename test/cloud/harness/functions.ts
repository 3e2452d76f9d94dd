import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { cacheFolder } from '../../../lib/toolchain/cache.js';
import type { Assembly, Resource } from './assembly.js';

const HOST = fileURLToPath(new URL('function-host.mjs', import.meta.url));
const MINUTE_MS = 60_000;

/** As a task's failure reaches a Retry or a Catch: `name` is the Error, and `message` the Cause. */
export function taskError(name: string, cause: string | object): Error {
  return Object.assign(new Error(typeof cause === 'string' ? cause : JSON.stringify(cause)), { name });
}

/** Stands in for Lambda. Each function is a process with the template's code and environment, and nothing else. */
export class Functions {
  /** The JSON lines that the functions have logged. */
  readonly logged: any[] = [];
  private readonly idle = new Map<string, ChildProcess[]>();
  private readonly running = new Map<ChildProcess, string>();

  constructor(
    private readonly assembly: Assembly,
    private readonly awsEnv: Readonly<Record<string, string>>,
  ) {}

  get isBusy(): boolean {
    return this.running.size > 0;
  }

  async invoke(arn: string, event: unknown): Promise<unknown> {
    const resource = this.assembly.resources.find((candidate) => candidate.arn === arn)!;
    const entry = resource.properties.Handler.split('.')[0];
    const child = this.idle.get(arn)?.pop() ?? this.launch(resource);
    const remainingMs = resource.properties.Timeout * 1000;
    this.running.set(child, entry);
    const reply = await new Promise<any>((resolve) => {
      const died = () => resolve(undefined);
      const heard = (message: any) => {
        if (message.hasPassed) return;
        child.off('exit', died).off('message', heard);
        resolve(message);
      };
      child.once('exit', died).on('message', heard);
      child.send({ event, remainingMs });
    });
    this.running.delete(child);
    if (!reply) throw taskError('Runtime.OutOfMemory', { errorMessage: 'Runtime exited with error: signal: killed' });
    this.idle.set(arn, [...(this.idle.get(arn) ?? []), child]);
    if (reply.error) throw taskError(reply.error.errorType, reply.error);
    return reply.result;
  }

  /** Uses up the third of its time in which a running function, such as `copy`, starts new work. */
  makeLate(entry: string): Promise<void> {
    return this.pass(entry, 6 * MINUTE_MS);
  }

  /** Takes it to its own deadline, which leaves it the time to wind down. */
  useUpTime(entry: string): Promise<void> {
    return this.pass(entry, 14 * MINUTE_MS);
  }

  private async pass(entry: string, passMs: number): Promise<void> {
    const [child] = [...this.running].find(([, name]) => name === entry)!;
    const passed = once(child, 'message');
    child.send({ passMs });
    await passed;
  }

  /** As Lambda ends a function that runs out of memory. */
  kill(entry: string): void {
    for (const [child, name] of this.running) if (name === entry) child.kill('SIGKILL');
  }

  stop(): void {
    for (const child of [...this.running.keys(), ...[...this.idle.values()].flat()]) child.kill('SIGKILL');
  }

  private launch({ properties }: Resource): ChildProcess {
    const variables = properties.Environment.Variables;
    const child = fork(HOST, [properties.Handler], {
      cwd: this.assembly.assets.get(`s3://${properties.Code.S3Bucket}/${properties.Code.S3Key}`),
      execArgv: [],
      stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
      env: {
        ...variables,
        ...this.awsEnv,
        // The proxy tells callers apart by it.
        AWS_ACCESS_KEY_ID: properties.Role.split('/').at(-1),
        // The cache takes the place of the function's /tmp, and is filled as the tests themselves would fill it.
        ...(variables.MILLRACE_CACHE && {
          MILLRACE_CACHE: cacheFolder(),
          MILLRACE_MAVEN_REPOSITORY: process.env.MILLRACE_MAVEN_REPOSITORY,
          NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
        }),
      },
    });
    createInterface({ input: child.stdout! }).on('line', (line) => this.logged.push(JSON.parse(line)));
    return child;
  }
}
