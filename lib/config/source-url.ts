import { UsageError } from '../model/errors.js';
import { percentDecoded, readUrlOptions, startsWithOption, type UrlTls } from './connection/url-options.js';

export interface SourceUrl {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly password?: string;
  readonly database: string;
  readonly socket?: string;
  readonly tlsOptions?: UrlTls;
}

export interface UrlLeeway {
  /** Its database is then empty. */
  readonly mayLackDatabase?: boolean;
}

const DEFAULT_PORT = 3306;
const FORM = 'mysql://user@host:3306/database';

/** `where` names the flag or key. No error quotes the URL, since any part of a malformed one may be the password. */
export function parseSourceUrl(text: string, where: string, leeway?: UrlLeeway): SourceUrl {
  const url = readSourceUrl(text, leeway);
  if (typeof url === 'string') throw new UsageError(`${where} ${url}`);
  return url;
}

/** The URL's parts, or what is wrong with it. Unlike `new URL`, it takes a password with a bare `@`, `/`, `#` or `?`. */
export function readSourceUrl(text: string, { mayLackDatabase }: UrlLeeway = {}): SourceUrl | string {
  const rest = /^(?:jdbc:)?(?:mysql2?|mariadb)(?:\+\w+)?:\/\/(.*)$/is.exec(text.trim())?.[1];
  if (rest === undefined) return `must have the form ${FORM}`;
  const at = endOfAccount(rest);
  const [, inAccount = '', typed] = /^([^:]*)(?::(.*))?$/s.exec(rest.slice(0, Math.max(at, 0))) ?? [];
  const [, written = '', path = '', query = ''] = /^([^/?]*)\/?([^?]*)\??(.*)$/s.exec(rest.slice(at + 1)) ?? [];
  // Without an account before them, what looks like options may be the rest of a password.
  const options = at < 0 && !/(^|[&;])user(name)?=/i.test(query) ? {} : readUrlOptions(query);
  if (typeof options === 'string') return options;
  const { user: inOptions, password: optional, socket, ...tlsOptions } = options;
  const user = percentDecoded(inAccount) || inOptions;
  if (!user) return `names no user; write ${FORM}`;
  const password = typed === undefined ? optional : percentDecoded(typed);

  const server = written || (socket ? 'localhost' : '');
  if (server.includes(',')) return 'names several hosts; give one, since all sessions of a run must be on one server';
  const [, ipv6, name, digits] = /^(?:\[([\da-f:.]+)\]|([\p{L}\p{N}_.-]+))(?::(.*))?$/isu.exec(server) ?? [];
  const host = ipv6 ?? name;
  if (!host) return `names no valid host; write ${FORM}, with an IPv6 address in [ ]`;
  const port = digits === undefined ? DEFAULT_PORT : Number(digits);
  if (!/^\d*$/.test(digits ?? '') || port < 1 || port > 65_535)
    return 'has a port that is not a number from 1 to 65535';
  const database = path.replace(/\/$/, '');
  if (!database && !mayLackDatabase) return `names no database; write ${FORM}`;
  return {
    host,
    port,
    user,
    database: percentDecoded(database),
    ...(password !== undefined && { password }),
    ...(socket && { socket }),
    ...(Object.keys(tlsOptions).length > 0 && { tlsOptions }),
  };
}

/** Where the "@" after the user and password is, or -1. It is the last one that is not in an option's value. */
function endOfAccount(rest: string): number {
  const options = [...rest.matchAll(/\?(?<=(?:^|@)(?:\[[^\]]*\]|[^@/?:]*)(?::\d*)?\/[^@?]*\?)/g)];
  const start = options.find(({ index }) => startsWithOption(rest.slice(index + 1)))?.index;
  return rest.lastIndexOf('@', start);
}

/** The URL without its password and what it says of TLS, fit to print and to save. */
export function formatSourceUrl({ user, host, port, database, socket }: SourceUrl): string {
  const server = host.includes(':') ? `[${host}]` : host;
  const options = socket ? `?socket=${encodeURIComponent(socket).replaceAll('%2F', '/')}` : '';
  return `mysql://${encodeURIComponent(user)}@${server}:${port}/${encodeURIComponent(database)}${options}`;
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1)$/i.test(host);
}
