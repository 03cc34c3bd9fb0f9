import { publicUrl } from '@chanmesh/proxy/extension';
import type { Plan } from './plan.js';

const SECRETS = ['token', 'pass', 'creds', 'key', 'passphrase'];

export function withoutSecrets(url: string): string {
  return publicUrl(new URL(url));
}

/** A copy of the plan that is safe to print. */
export function redact(plan: Plan): unknown {
  const replace = (key: string, value: unknown): unknown => {
    if (value === undefined || (Array.isArray(value) && key === 'filter' && value.length === 0))
      return undefined;
    if (SECRETS.includes(key)) return '(hidden)';
    if (key === 'ca' || key === 'cert') return '(PEM)';
    if (key === 'url')
      return Array.isArray(value) ? value.map(withoutSecrets) : withoutSecrets(value as string);
    return value === Infinity ? 'Infinity' : value;
  };
  return JSON.parse(JSON.stringify(plan, replace));
}
