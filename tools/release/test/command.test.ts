// The config files and flags of each release, given to the current command.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { parse, stringify } from 'yaml';
import { makeCertificates } from '../../test-support/certificates.js';
import { describeWithNats, startServer } from '../../test-support/nats-server.js';
import { root, runToSuccess, scratchFolder } from './support/checkout.js';
import { codeBlocksOf, load, releases } from './support/releases.js';

const BIN = 'apps/cli/bin/chanmesh.js';
const SECRETS = { PLANT_TOKEN: 'plant secret', NATS_TOKEN: 'nats secret' };
const HUB_TOKEN = 'hub secret';
const ANY_PORT = 'tcp://127.0.0.1:0';

const { ca, server } = makeCertificates();

/** Flags of a hub, in an order in which they go together. Each release is given those that it has. */
const HUB_FLAGS = `
  --listen wss://127.0.0.1:7001 --mount /in --link-name inward --trusted
  --dial tls://127.0.0.1:7002 --nats nats://127.0.0.1:7003 --nats-prefix acme
  --allow-in /a/** --deny-in /a/b --allow-out /c/** --deny-out /c/d
  --share-logs --share-identities --log warn --metrics 9465 --ui https://127.0.0.1:7004 --reveal
  --tls-request-cert --allow-anonymous --origin https://127.0.0.1:7005
  --name every-flag --ids path --codec json --compression --token-file hub.token
  --tls-ca ca.pem --tls-cert cert.pem --tls-key key.pem --stop-timeout 3s --json --quiet --check`
  .trim()
  .split(/\s+(?=--)/)
  .map((flag) => flag.split(' '));

const flagsIn = (help: string): string[] => help.match(/(?<=^ +(-\w, )?)--?[\w-]+/gm)!;

function folderWith(config: string) {
  const folder = scratchFolder();
  const files = {
    'hub.yaml': config,
    'hub.token': HUB_TOKEN,
    'ca.pem': ca,
    'cert.pem': server.cert,
    'key.pem': server.key,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

describe.each(releases)('the command of $commit', (release) => {
  const documented = codeBlocksOf(release, 'yaml');
  const everyKey = {
    name: 'every-key',
    code: readFileSync(join(__dirname, `fixtures/every-key/${release.commit}.yaml`), 'utf8'),
  };

  /** What the released command prints, and what the current one does. */
  async function runBoth(folder: string, ...args: string[]) {
    const results = await Promise.all(
      [release.folder, root].map((checkout) => runToSuccess(folder, [join(checkout, BIN), ...args], SECRETS)),
    );
    return results.map(({ stdout }) => stdout) as [string, string];
  }

  test.each([...documented, everyKey])('the config file $name means what it meant', async ({ code }) => {
    const [was, now] = await runBoth(folderWith(code), 'hub', '--config', 'hub.yaml', '--check');
    expect(JSON.parse(now)).toMatchObject(JSON.parse(was));
  });

  test('every command and flag is still there', async () => {
    const [overview] = await runBoth(root, '--help');
    const commands = /^Commands:\n(.*?)\n\n/ms.exec(overview)![1]!.match(/(?<=^ {2})\w+/gm)!;
    for (const command of commands) {
      const [was, now] = await runBoth(root, command, '--help');
      expect({ [command]: flagsIn(now) }).toEqual({ [command]: expect.arrayContaining(flagsIn(was)) });
    }
  });

  test("a hub's flags mean what they meant", async () => {
    const [help] = await runBoth(root, 'hub', '--help');
    const known = flagsIn(help).filter((flag) => flag.startsWith('--'));
    const given = HUB_FLAGS.filter(([flag]) => known.includes(flag!)).flat();
    expect(known.filter((flag) => !given.includes(flag))).toEqual(['--config', '--help']);
    const [was, now] = await runBoth(folderWith(''), 'hub', ...given);
    expect(JSON.parse(now)).toMatchObject(JSON.parse(was));
  });

  describeWithNats('with its addresses moved to loopback', () => {
    const cleanups: (() => unknown)[] = [];
    afterEach(async () => {
      for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
    });

    /** Gives the URLs on which the hub listens. */
    async function startHub(config: unknown) {
      const hub = spawn(process.execPath, [join(root, BIN), 'hub', '--config', 'hub.yaml', '--quiet'], {
        cwd: folderWith(stringify(config)),
        env: SECRETS,
        stdio: ['ignore', 'pipe', 'inherit'],
      });
      const exited = once(hub, 'exit');
      cleanups.push(() => hub.kill('SIGKILL') && exited);
      const urls: string[] = [];
      for await (const line of createInterface({ input: hub.stdout })) {
        if (line === 'ready') return urls;
        if (line.startsWith('listen ')) urls.push(line.slice('listen '.length));
      }
      throw new Error('The hub did not start.');
    }

    test("the manual's config file runs a hub between released routers", async () => {
      const { router, node } = load(release);
      const nats = await startServer(`authorization { token: "${SECRETS.NATS_TOKEN}" }`);
      cleanups.push(() => nats.kill());
      const [plant, office] = [new router.Router(), new router.Router()];
      const { url } = await node.listen(plant, ANY_PORT, { token: SECRETS.PLANT_TOKEN, resumeTimeout: 0 });
      cleanups.push(() => plant.close());

      const config = parse(documented.find(({ name }) => name.startsWith('cli-'))!.code);
      const urls = await startHub({
        ...config,
        listen: config.listen.map((each: string) => each.replace(/\/\/.*/, '//127.0.0.1:0')),
        dial: [{ ...config.dial[0], url }],
        nats: { ...config.nats, url: `nats://127.0.0.1:${nats.port}` },
        metrics: 0,
        ui: 0,
      });
      cleanups.push(() => office.close());
      const rx = office.attachReceiver('/plant/**', { keepOpen: true });
      await node.dial(office, urls.at(-1)!, { token: HUB_TOKEN });

      const [hidden, shown] = [plant.attachSender('/yard/gate'), plant.attachSender('/line/1')];
      await shown.waitForPeers();
      await office.settled();
      await plant.settled();
      await shown.send('running');
      expect([await rx.recv(), hidden.peers]).toEqual(['running', 0]);
      await Promise.all([shown.close(), hidden.close()]);
      await Promise.all([office.close(), plant.close()]);
    });
  });
});
