import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { Arguments } from '../arguments/parse.js';
import { codeOf, mistake } from '../failure.js';
import { readTextFile } from './files.js';
import { canReadAgain, type Token } from './token-file.js';

/** Where a secret is kept. */
export type SecretSource = { readonly env: string } | { readonly file: string };

export interface TlsFiles {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly passphrase?: SecretSource;
}

export type TlsMaterial = Partial<Record<keyof TlsFiles, string>>;

export function tokenSource(args: Arguments): SecretSource | undefined {
  const file = args.text('token-file');
  return file === undefined ? ifSet('CHANMESH_TOKEN') : { file: resolve(file) };
}

export function tlsFiles(args: Arguments): TlsFiles | undefined {
  const [ca, cert, key] = ['tls-ca', 'tls-cert', 'tls-key'].map((name) => args.text(name));
  if (!ca && !cert && !key) return undefined;
  return { ca, cert, key, passphrase: key ? ifSet('CHANMESH_TLS_PASSPHRASE') : undefined };
}

function ifSet(env: string): SecretSource | undefined {
  return process.env[env] === undefined ? undefined : { env };
}

/** An empty secret is refused: it is a slip in a script, and must not switch authentication off. */
export async function readSecret(source: SecretSource, folder = '.'): Promise<string> {
  const [text, label] =
    'env' in source
      ? [process.env[source.env], `The variable ${source.env}`]
      : [await readTextFile(resolve(folder, source.file), 'the file with the secret'), source.file];
  if (typeof text !== 'string') throw mistake(`${label} is not set.`);
  const secret = text.trim();
  if (secret === '') throw mistake(`${label} is empty. Put the secret in it.`);
  if (secret.includes('\n')) throw mistake(`${label} has several lines. It must hold the secret alone.`);
  return secret;
}

export async function readToken(source: SecretSource, folder = '.'): Promise<Token> {
  const token = await readSecret(source, folder);
  const file = 'file' in source ? resolve(folder, source.file) : undefined;
  return file && canReadAgain(file) ? { token, tokenFile: file } : { token };
}

export async function readTls(files: TlsFiles, folder = '.'): Promise<TlsMaterial> {
  if (!files.cert !== !files.key) throw mistake('A TLS certificate and its key go together. Give both.');
  const material: TlsMaterial = {};
  for (const part of ['ca', 'cert', 'key'] as const) {
    const path = files[part];
    if (path === undefined) continue;
    if (path.includes('-----BEGIN'))
      throw mistake(`Give the TLS ${part} as the name of a file, not as its text.`);
    const text = await readTextFile(resolve(folder, path));
    if (!text.includes('-----BEGIN ')) throw mistake(`The TLS ${part} in ${path} is not in PEM form.`);
    material[part] = `${text}\n`;
  }
  if (files.passphrase) material.passphrase = await readSecret(files.passphrase, folder);
  try {
    createSecureContext(material);
  } catch (thrown) {
    throw mistake(
      `The TLS files cannot be used (${codeOf(thrown)}). Check that the key is the certificate's, and its passphrase.`,
    );
  }
  return material;
}
