export const MB = 1024 ** 2;

const BYTE_UNITS = ['B', 'KB', 'MB', 'GB', 'TB', 'PB'] as const;

/** `1,234,567`, whatever the machine's locale. */
export function formatCount(count: number | bigint): string {
  const whole = typeof count === 'bigint' ? count : Math.round(count);
  return String(whole).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** `1 row`, `1,200 rows`. */
export function countOf(count: number | bigint, noun: string, plural = `${noun}s`): string {
  return `${formatCount(count)} ${Number(count) === 1 ? noun : plural}`;
}

/** `512 B`, `1.5 KB`, `256 MB`, in steps of 1,024. */
export function formatBytes(bytes: number): string {
  let size = bytes;
  let unit = 0;
  for (; Math.round(size) >= 1024 && unit < BYTE_UNITS.length - 1; unit++) size /= 1024;
  return `${size.toFixed(unit > 0 && size < 9.95 ? 1 : 0)} ${BYTE_UNITS[unit]}`;
}

/** `0.4 s`, `42 s`, `3 min 5 s`, `2 h 10 min`, `4 d 1 h`. */
export function formatSeconds(seconds: number): string {
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  const minutes = Math.floor(whole / 60);
  if (minutes < 60) return `${minutes} min ${whole % 60} s`;
  const hours = Math.floor(minutes / 60);
  return hours < 24 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

const UNIT_SECONDS = [
  [/^(s|secs?|seconds?)$/, 1],
  [/^(m|mins?|minutes?)$/, 60],
  [/^(h|hours?)$/, 3600],
  [/^(d|days?)$/, 86_400],
  [/^(w|weeks?)$/, 604_800],
] as const;

/** The seconds in `90s`, `15 min`, `1 hour` or `7d`. Undefined for anything else. */
export function parseDuration(text: string): number | undefined {
  const [, count, unit = ''] = /^(\d{1,9})\s*([a-z]+)$/.exec(text.trim().toLowerCase()) ?? [];
  const seconds = UNIT_SECONDS.find(([names]) => names.test(unit))?.[1];
  return seconds && seconds * Number(count);
}

/** Returns what tells the seconds since this call, on top of those `spent` before it. */
export function stopwatch(spent = 0): () => number {
  const start = performance.now() - spent * 1000;
  return () => Math.round(performance.now() - start) / 1000;
}
