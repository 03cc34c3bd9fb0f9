import { connect, globFilter } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { seen } from '../browser.js';
import { DESKTOP, drawingThat, expectLegible, PHONE, type sceneOf } from './scene.js';

/** One client near the end is busy, and the last has a filter. Both must be plain to see, at either width. */
export async function checkCrowd(
  scene: ReturnType<typeof sceneOf>,
  count: number,
  link: (hub: Router, name: string) => Promise<Router>,
) {
  const hub = scene.routerNamed('hub');
  const clients = [];
  for (let number = 1; number < count; number++) clients.push(await link(hub, `client-${number}`));
  const guarded = scene.routerNamed('guarded', false);
  guarded.subscribe('/stop', () => undefined);
  await connect(hub, guarded, { name: 'north', filter: globFilter({ outward: { deny: ['/stop'] } }) });
  const busy = clients[Math.floor(count * 0.8) - 1]!;
  hub.subscribe('/readings', () => undefined);
  scene.repeat(10, () => busy.publish('/readings', 1));
  const page = await scene.openMap(hub);

  for (const size of [DESKTOP, PHONE]) {
    await page.setViewportSize(size);
    await seen(page, '#links tr.busy:first-child', `${busy.name} – hub`);
    await seen(page, '#busiest', busy.name!);
    await seen(page, '#link-count', (count + 1).toLocaleString('en'));
    const { width } = (await page.locator('#graph').boundingBox())!;
    const { nodes, edges } = await drawingThat(page, (drawn) => Math.abs(drawn.size.width - width) < 1);
    const [thickest] = edges
      .filter(({ classes }) => !classes.includes('bundle'))
      .sort((a, b) => b.width - a.width);
    expect(thickest).toMatchObject({
      between: `${busy.name} – hub`,
      classes: expect.arrayContaining(['busiest']),
    });
    const standsFor = (label: string) => Number(/^([\d,]+) more/.exec(label)?.[1]!.replace(',', '') ?? 1);
    expect(nodes.reduce((sum, { label }) => sum + standsFor(label), 0)).toBe(count + 2);
    await expectLegible(page);

    await page.fill('#why-id', '/stop');
    await page.click('#why button');
    await seen(page, '#why-answer', 'Blocked at hub by the outward filter of link north');
    await drawingThat(page, ({ edges }) =>
      edges.some(({ between, label }) => /guarded|north/.test(between) && label === '✕ blocked'),
    );
    await expectLegible(page);
    await page.click('#clear-why');
  }
}
