import { ChanmeshError } from '@chanmesh/router/base';
import { readFile } from 'node:fs/promises';
import type { RequestListener } from 'node:http';
import { promisify } from 'node:util';
import { brotliDecompress } from 'node:zlib';

const FILES = [
  ['/', 'index.html', 'text/html'],
  ['/main.js', 'main.js.br', 'text/javascript'],
  ['/style.css', 'style.css', 'text/css'],
  ['/icon.svg', 'icon.svg', 'image/svg+xml'],
  ['/licences.txt', 'licences.txt', 'text/plain'],
] as const;

const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-cache',
};

/** The files lie beside the built module, also when this one runs from its source. */
async function readPageFile(name: string): Promise<Buffer> {
  const folder = import.meta.url.endsWith('.ts') ? '../dist/page' : './page';
  const stored = await readFile(new URL(`${folder}/${name}`, import.meta.url));
  return name.endsWith('.br') ? promisify(brotliDecompress)(stored) : stored;
}

/** Answers with the page's files and `settings`, from memory. No request names a file on disk. */
export async function pageHandler(settings: object): Promise<RequestListener> {
  const files = new Map<string, { type: string; body: Buffer }>([
    ['/settings.json', { type: 'application/json', body: Buffer.from(JSON.stringify(settings)) }],
  ]);
  try {
    for (const [path, name, type] of FILES) files.set(path, { type, body: await readPageFile(name) });
  } catch (cause) {
    const message =
      "The live page's files are missing. Leave chanmesh out of your bundle; in a clone, run npm run build.";
    throw new ChanmeshError('ERR_UNSUPPORTED', message, { cause });
  }

  return ({ method, url = '' }, response) => {
    const file = files.get(url.split('?', 1)[0]!);
    if (!file) response.writeHead(404, HEADERS).end();
    else if (method !== 'GET' && method !== 'HEAD')
      response.writeHead(405, { ...HEADERS, Allow: 'GET, HEAD' }).end();
    else
      response.writeHead(200, { ...HEADERS, 'Content-Type': `${file.type}; charset=utf-8` }).end(file.body);
  };
}
