// No command waits for an absent peer that it has nothing for.
import { serve } from '@chanmesh/rpc';
import { revealLinks } from '@chanmesh/ui';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { FATES } from '../../../../tools/test-support/isolation/doomed-peer.js';
import { inbox } from '../../../../tools/test-support/isolation/inbox.js';
import { inScene, type Scene } from '../../../../tools/test-support/isolation/scene.js';
import { STAFF, TENANCIES, type TenancyName } from '../../../../tools/test-support/isolation/tenancy.js';
import { type Place, PLACES, troubledMesh } from '../../../../tools/test-support/isolation/troubled-mesh.js';
import { unfinished, WAITING_TEST } from '../../../../tools/test-support/isolation/unfinished.js';

const BIN = join(__dirname, '../../../../dist/cli.cjs');

/** Gives what a command prints. It rejects unless the command exits with 0. */
async function output(scene: Scene, token: string, ...args: string[]) {
  const running = promisify(execFile)(process.execPath, [BIN, ...args], { env: { CHANMESH_TOKEN: token } });
  scene.atEnd(() => running.child.kill('SIGKILL'));
  return (await running).stdout;
}

// Each case starts five processes, so the tenancies take turns.
const TENANCY_NAMES = Object.keys(TENANCIES) as TenancyName[];
const CASES = (Object.keys(PLACES) as Place[])
  .flatMap((place) => FATES.map((fate) => ({ place, fate })))
  .map((variant, n) => ({ ...variant, tenancy: TENANCY_NAMES[(n + (n >> 2)) % TENANCY_NAMES.length]! }));

test.concurrent.each(CASES)(
  'links, ls, pub and call do not wait for a $fate $place, with $tenancy',
  inScene(async (scene, { place, fate, tenancy: name }: (typeof CASES)[number]) => {
    const tenancy = TENANCIES[name];
    const mesh = await troubledMesh(scene, place, tenancy);
    const { router: hub, url } = mesh.hubs[0]!;
    revealLinks(hub);
    const service = scene.router('service');
    const root = tenancy.atHome('healthy');
    const got = inbox(service, `${root}/orders`);
    serve(service, `${root}/double`, (n: number) => 2 * n);
    await mesh.link(service, mesh.hubs.at(-1)!);

    await mesh.strike(fate);
    const problems = await unfinished({
      links: async () =>
        expect(await output(scene, STAFF, 'links', url, '--timeout', '15s')).toMatch(/ doomed /),
      ls: async () => expect(await output(scene, 'healthy', 'ls', url)).toContain(`${root}/double`),
      pub: () => Promise.all([output(scene, 'healthy', 'pub', url, `${root}/orders`, '7'), got.has(7)]),
      call: async () =>
        expect(await output(scene, 'healthy', 'call', url, `${root}/double`, '21')).toBe('42\n'),
    });
    expect({ problems, faults: scene.faultsAt(service) }).toEqual({ problems: [], faults: [] });
  }),
  WAITING_TEST,
);
