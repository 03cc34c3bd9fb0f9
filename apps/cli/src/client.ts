import { compression } from '@chanmesh/link';
import { dial, type DialOptions, type Proxy } from '@chanmesh/node';
import { type Fault, type Kind, Router } from '@chanmesh/router';
import type { Arguments } from './arguments/parse.js';
import { codeOf, described, Exit, exitCodeFor, Failure, isOutage, mistake } from './failure.js';
import { idKind } from './input/ids.js';
import { readTls, readToken, tlsFiles, tokenSource } from './input/secrets.js';
import { tokenOption } from './input/token-file.js';
import { LARGEST_VALUE } from './input/values.js';
import { note, outputClosed, warn } from './output/terminal.js';
import { overdue, signalExitCode, stop, stopped, stopping } from './stopping.js';

/**
 * Links a router to the command's URL, does `work`, and closes in good order.
 * `stopping` also fires when the output closes or the link ends for good, and the router then begins to close.
 * With `abandon`, the work has the link ended at once afterwards, with no wait for what is under way.
 * It fails if the link ended early or the router raised a fault, since something may then be missing.
 */
export async function withClient(
  args: Arguments,
  work: (router: Router<Kind>, abandon: () => void) => Promise<void>,
): Promise<void> {
  const url = args.operands[0]!;
  const options = await dialOptions(url, args);
  const router = new Router({
    ids: idKind(args.text('ids')),
    name: args.text('name') ?? `chanmesh-${args.command}`,
  });
  let faulted = false;
  router.subscribe<Fault>(router.sys.fault, ({ error }, id) => {
    if (id.member !== 'local') return;
    faulted = true;
    warn(described(error));
  });
  void outputClosed.then(stop);
  const cut = new AbortController();
  const close = (): Promise<void> => router.close({ signal: cut.signal });
  overdue.addEventListener('abort', () => cut.abort());
  void stopped.then(close);

  let linkEnd: Failure | undefined;
  let abandoned = false;
  try {
    const dialling = link(router, url, options, args).catch((thrown: unknown) => {
      throw new Failure(
        exitCodeFor(thrown, Exit.noLink),
        described(thrown) + (ADVICE[codeOf(thrown) ?? ''] ?? ''),
      );
    });
    const proxy = await Promise.race([dialling, stopped]);
    if (!proxy) throw new Failure(signalExitCode());
    void proxy.closed.then((error) => {
      if (router.closed) return;
      linkEnd = new Failure(Exit.noLink, error ? described(error) : 'The other end closed the link.');
      stop();
    });
    reportOutages(router);
    await work(router, () => (abandoned = true)).catch((thrown: unknown) =>
      Promise.reject(linkEnd ?? thrown),
    );
  } finally {
    if (abandoned) cut.abort();
    await close();
  }
  if (linkEnd) throw linkEnd;
  if (faulted) throw new Failure(Exit.failed);
}

/** With `--wait`, an outage is waited out, for as long as `--timeout` allows. */
async function link(
  router: Router<Kind>,
  url: string,
  options: DialOptions<Kind>,
  args: Arguments,
): Promise<Proxy> {
  const timeout = args.duration('timeout');
  try {
    return await dial(router, url, options);
  } catch (thrown) {
    if (!args.has('wait') || !isOutage(thrown) || stopping.aborted) throw thrown;
    note(`Waiting for the link. ${described(thrown)}`);
    const late = new AbortController();
    const expire = (): void => late.abort(new Failure(Exit.noLink, 'Timed out waiting for the link.'));
    const timer = timeout === undefined ? undefined : setTimeout(expire, timeout);
    return dial(router, url, { ...options, wait: true, signal: late.signal }).finally(() =>
      clearTimeout(timer),
    );
  }
}

async function dialOptions(url: string, args: Arguments): Promise<DialOptions<Kind>> {
  const [token, tls] = [tokenSource(args), tlsFiles(args)];
  if (tls && !/^(tls|wss|https):/i.test(url))
    throw mistake('The --tls options need a tls://, wss:// or https:// URL.');
  return {
    codec: args.text('codec') as 'cbor' | 'json' | undefined,
    token: token && tokenOption(await readToken(token)),
    tls: tls && (await readTls(tls)),
    transforms: args.has('compression') ? [compression()] : [],
    limits: { messageSize: LARGEST_VALUE, nesting: 512 },
  };
}

const ADVICE: Readonly<Record<string, string>> = {
  ERR_AUTH: ' See CHANMESH_TOKEN, --token-file and the --tls options.',
  ERR_ID_KIND: ' See --ids.',
  ERR_CODEC: ' See --codec and --compression.',
};

function reportOutages(router: Router<Kind>): void {
  let down = false;
  for (const id of [router.sys.connError, router.sys.disconnect]) {
    router.subscribe(id, () => {
      if (down || router.closed || stopping.aborted) return;
      down = true;
      note('The connection is lost. Trying again.');
    });
  }
  router.subscribe(router.sys.connect, () => {
    if (down) note('Connected again.');
    down = false;
  });
}
