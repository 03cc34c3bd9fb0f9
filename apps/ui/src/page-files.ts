import { ChanmeshError } from '@chanmesh/router/base';
import { readFile } from 'node:fs/promises';
import type { RequestListener } from 'node:http';

/** The bundle lies beside the built module, also when this one runs from its source. */
const FOLDER = new URL(import.meta.url.endsWith('.ts') ? '../dist/page/' : './page/', import.meta.url);

const FILES = [
  ['/', 'index.html', 'text/html'],
  ['/main.js', 'main.js', 'text/javascript'],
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

/** Answers with the page's files and `settings`, from memory. No request names a file on disk. */
export async function pageHandler(settings: object): Promise<RequestListener> {
  const files = new Map([
    ['/settings.json', { type: 'application/json', body: Buffer.from(JSON.stringify(settings)) }],
  ]);
  try {
    for (const [path, name, type] of FILES)
      files.set(path, { type, body: await readFile(new URL(name, FOLDER)) });
  } catch (cause) {
    throw new ChanmeshError('ERR_UNSUPPORTED', 'The live page has not been bundled. Run npm run build.', {
      cause,
    });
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
