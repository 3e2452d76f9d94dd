// One Lambda execution environment: it loads a handler from the working folder, and answers one call at a time.
import { pathToFileURL } from 'node:url';

/** A function's deadline is its only timer that is longer. */
const LONG_TIMER_MS = 5 * 60_000;

// A test moves this clock on, so that what a function does when its time runs short depends on no machine's speed.
const [realNow, realSetTimeout] = [performance.now.bind(performance), setTimeout];
const longTimers = new Map();
let passedMs = 0;
performance.now = () => realNow() + passedMs;
globalThis.setTimeout = (callback, ms, ...args) => {
  const timer = realSetTimeout(callback, ms, ...args);
  if (ms > LONG_TIMER_MS) longTimers.set(timer, { dueAt: performance.now() + ms, callback });
  return timer;
};

function pass(ms) {
  passedMs += ms;
  for (const [timer, { dueAt, callback }] of longTimers) {
    if (dueAt <= performance.now() && longTimers.delete(timer)) callback();
  }
  process.send({ hasPassed: true });
}

const [file, name] = process.argv[2].split('.');
const loading = import(pathToFileURL(`${file}.js`).href);

process.on('disconnect', () => process.exit());
process.on('message', async ({ event, remainingMs, passMs }) => {
  if (passMs) return pass(passMs);
  longTimers.clear();
  try {
    const handler = (await loading)[name];
    const deadline = performance.now() + remainingMs;
    const result = await handler(event, { getRemainingTimeInMillis: () => Math.floor(deadline - performance.now()) });
    process.stdout.write('', () => process.send({ result: result ?? null }));
  } catch (error) {
    process.send({ error: { errorType: error.name, errorMessage: error.message, trace: error.stack?.split('\n') } });
  }
});
