// Servers that are programs of their own. The calling process only minds one, so that it ends even if the benchmark is killed.
import { spawn } from 'node:child_process';
import { delimiter } from 'node:path';
import { createInterface } from 'node:readline';

/** Debian installs nats-server in a folder that is not on an ordinary user's path. */
export const serverEnvironment = { ...process.env, PATH: [process.env.PATH, '/usr/sbin'].join(delimiter) };

/** `onLine` gets what the program prints, and returns `true` once that is ready. Gives its process id. */
export function startProgram(program, args, howToInstall, onLine) {
  const server = spawn(program, args, { env: serverEnvironment, stdio: ['ignore', 'pipe', 'pipe'] });
  process.on('exit', () => server.kill('SIGKILL'));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));
  server.on('exit', () => process.exit(1));
  return new Promise((resolve, reject) => {
    server.on('error', ({ code }) => {
      reject(new Error(`${program} did not start (${code}). Install it: ${howToInstall}`));
    });
    for (const output of [server.stdout, server.stderr])
      createInterface(output).on('line', (line) => {
        console.error(line);
        if (onLine(line)) resolve(server.pid);
      });
  });
}
