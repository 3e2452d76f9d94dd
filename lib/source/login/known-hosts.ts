import { createHash, createHmac } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { codeOf, MillraceError, messageOf } from '../../model/errors.js';
import type { Bastion } from '../../model/settings.js';
import { shellWord } from '../../toolchain/program.js';

/** A line of OpenSSH's known_hosts. */
export interface KnownKey {
  readonly type: string;
  readonly key: Buffer;
  readonly isRevoked: boolean;
}

/** The keys that the file has for the bastion. Lines for certificate authorities are left out. */
export async function knownKeysOf(bastion: Bastion): Promise<KnownKey[]> {
  const text = await readFile(bastion.knownHosts, 'utf8').catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT') return '';
    throw new MillraceError(`cannot read ${bastion.knownHosts}: ${messageOf(error)}`, { cause: error });
  });
  return text.split('\n').flatMap((line) => {
    const [, isRevoked, hosts, type = '', key = ''] =
      /^(@revoked\s+)?([^#@\s]\S*)\s+(\S+)\s+(\S+)/.exec(line.trim()) ?? [];
    if (!hosts || !matches(hosts, entryName(bastion))) return [];
    return { type, key: Buffer.from(key, 'base64'), isRevoked: isRevoked !== undefined };
  });
}

/** Why the key that the bastion shows is not to be trusted, and what to do. Undefined if it is known. */
export function hostKeyProblem(bastion: Bastion, known: readonly KnownKey[], shown: Buffer): string | undefined {
  const { host, port, knownHosts } = bastion;
  const same = known.filter(({ key }) => key.equals(shown));
  const key = `its host key SHA256:${createHash('sha256').update(shown).digest('base64').replace(/=+$/, '')}`;
  if (same.some(({ isRevoked }) => isRevoked)) return `${key} is revoked in ${knownHosts}; ask its owner`;
  if (same.length > 0) return undefined;
  const add = `ssh-keyscan -p ${port} ${shellWord(host)} >> ${shellWord(knownHosts)}`;
  if (known.every(({ isRevoked }) => isRevoked)) {
    return `${key} is not in ${knownHosts}; if its owner confirms that fingerprint, run: ${add}`;
  }
  const remove = `ssh-keygen -R ${shellWord(entryName(bastion))} -f ${shellWord(knownHosts)}`;
  return `${key} is not the one in ${knownHosts}, so another machine may be posing as it; only if its owner confirms that fingerprint, run: ${remove} && ${add}`;
}

function entryName({ host, port }: Bastion): string {
  return (port === 22 ? host : `[${host}]:${port}`).toLowerCase();
}

/** `hosts` is one salted hash, or patterns of which any with "!" rules the line out. */
function matches(hosts: string, name: string): boolean {
  const [, salt, hash] = /^\|1\|(.+)\|(.+)$/.exec(hosts) ?? [];
  if (salt) return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash;
  const fitting = hosts.split(',').filter((pattern) => {
    const escaped = pattern.replace(/^!/, '').replace(/[^\w*?]/g, '\\$&');
    return new RegExp(`^${escaped.replaceAll('*', '.*').replaceAll('?', '.')}$`, 'i').test(name);
  });
  return fitting.length > 0 && !fitting.some((pattern) => pattern.startsWith('!'));
}
