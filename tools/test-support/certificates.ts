import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** An authority, servers and a client that it signed, and a stranger that it did not. Needs `openssl`. */
export function makeCertificates() {
  const folder = mkdtempSync(join(tmpdir(), 'chanmesh-'));
  const make = (name: string, extra = '') => {
    const command = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=${name} -keyout ${name}.key -out ${name}.pem ${extra}`;
    execFileSync('openssl', command.trim().split(' '), { cwd: folder, stdio: 'pipe' });
    const read = (extension: string) => readFileSync(join(folder, `${name}.${extension}`), 'utf8');
    return { key: read('key'), cert: read('pem') };
  };
  const signed = '-CA authority.pem -CAkey authority.key -addext basicConstraints=CA:FALSE';
  try {
    return {
      ca: make('authority').cert,
      server: make('server', `${signed} -addext subjectAltName=IP:127.0.0.1,DNS:localhost`),
      byAddress: make('address', `${signed} -addext subjectAltName=IP:127.0.0.1`),
      byName: make('name', `${signed} -addext subjectAltName=DNS:localhost`),
      client: make('client', signed),
      stranger: make('stranger'),
    };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
