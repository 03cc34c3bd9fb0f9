import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { startChild } from './scene.js';

/** Starts a fixture, and resolves with the first line that it prints. `onLine` gets the others. */
export async function startProcess(name: string, args: string[], onLine?: (line: string) => void) {
  const child = startChild(name, ...args);
  const lines = createInterface({ input: child.stdout });
  const exited = once(child, 'close');
  const first = await new Promise<string>((resolve) =>
    lines.once('line', (line) => {
      resolve(line);
      if (onLine) lines.on('line', onLine);
    }),
  );
  const stop = async (signal: NodeJS.Signals) => {
    child.kill(signal);
    return (await exited)[0] as number | null;
  };
  return { first, child, stop };
}

export async function startPlainHub(url: string, other?: string) {
  const { first, ...rest } = await startProcess('plain-hub.js', other ? [url, other] : [url]);
  return { url: first, ...rest };
}
