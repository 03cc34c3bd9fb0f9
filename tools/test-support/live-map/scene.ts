// What the tests of the live page share.
import { connect } from '@chanmesh/proxy';
import { Router } from '@chanmesh/router';
import type cytoscape from 'cytoscape';
import type { Page } from 'playwright-core';
import { seen, type Tab } from '../browser.js';
import { revealLinks, serveUi, type UiOptions } from '@chanmesh/ui';

export const DESKTOP = { width: 1280, height: 800 };
export const PHONE = { width: 360, height: 740 };

/** Call it in a group of tests. What it makes is closed after each. */
export function sceneOf(open: (url: string) => Promise<Tab>) {
  const routers: Router[] = [];
  const timers: NodeJS.Timeout[] = [];
  afterEach(async () => {
    for (const timer of timers.splice(0)) clearInterval(timer);
    await Promise.all(routers.splice(0).map((router) => router.close()));
  });

  const routerNamed = (name: string, reveals = true) => {
    const router = new Router({ name });
    routers.push(router);
    if (reveals) revealLinks(router, { interval: 200 });
    return router;
  };
  const clientOf = async (hub: Router, name: string) => {
    const client = routerNamed(name, false);
    await connect(hub, client);
    return client;
  };
  const openMap = async (hub: Router, options?: UiOptions, size = DESKTOP) => {
    const { page } = await open((await serveUi(hub, options)).url);
    await page.setViewportSize(size);
    if (!options?.token) await seen(page, '#status', 'Linked to');
    return page;
  };
  const repeat = (interval: number, action: () => unknown) => void timers.push(setInterval(action, interval));
  return { routerNamed, clientOf, openMap, repeat };
}

/** Resolves once the page's tap is in force, which its chip shows. */
export async function subscribe(page: Page, pattern: string) {
  await page.fill('#pattern', pattern);
  await page.click('#subscribe button');
  await seen(page, '#subscriptions button:not([aria-busy])', pattern);
}

export async function publish(page: Page, id: string, value: string) {
  await page.fill('#id', id);
  await page.fill('#value', value);
  await page.click('#publish button');
}

type Container = HTMLElement & { _cyreg: { cy: cytoscape.Core } };

/** What the graph library draws, in the pixels of the screen. */
export function drawing(page: Page) {
  return page.evaluate(() => {
    const { cy } = (document.getElementById('graph') as Container)._cyreg;
    const labelOf = (part: cytoscape.NodeSingular | cytoscape.EdgeSingular) => String(part.data('label'));
    return {
      size: { width: cy.width(), height: cy.height() },
      viewport: { zoom: cy.zoom(), ...cy.pan() },
      nodes: cy.nodes().map((node) => ({
        label: labelOf(node),
        classes: node.classes(),
        fontSize: parseFloat(node.renderedStyle('font-size')),
        box: node.renderedBoundingBox({ includeLabels: false, includeOverlays: false }),
      })),
      edges: cy.edges().map((edge) => ({
        between: [labelOf(edge.source()), labelOf(edge.target())].sort().join(' – '),
        label: labelOf(edge),
        classes: edge.classes(),
        width: edge.width(),
      })),
    };
  });
}

type Drawing = Awaited<ReturnType<typeof drawing>>;

/** The canvas raises no event, so it is read until it passes. */
export async function drawingThat(page: Page, passes: (drawn: Drawing) => boolean) {
  for (;;) {
    const drawn = await drawing(page);
    if (passes(drawn)) return drawn;
    await page.evaluate(() => new Promise(requestAnimationFrame));
  }
}

/** Every name can be read: it is large enough, in sight, and under no other. The page is no wider than the screen. */
export async function expectLegible(page: Page) {
  const { nodes, size } = await drawing(page);
  const flaws = nodes.flatMap(({ label, fontSize, box: { x1, y1, x2, y2 } }) => {
    const covering = nodes.filter(
      ({ box }) => box.x1 < x2 - 3 && box.x2 > x1 + 3 && box.y1 < y2 - 3 && box.y2 > y1 + 3,
    );
    return [
      ...(fontSize < 11 ? [`${label} is ${fontSize} px`] : []),
      ...(x1 < -2 || y1 < -2 || x2 > size.width + 2 || y2 > size.height + 2 ? [`${label} is cut off`] : []),
      ...(covering.length > 1 ? [`${label} is covered`] : []),
    ];
  });
  expect(flaws).toEqual([]);
  const tooWide = await page.evaluate(() =>
    [document.documentElement, ...document.querySelectorAll('section, .scroll')]
      .filter(({ scrollWidth, clientWidth }) => scrollWidth > clientWidth)
      .map(({ id, tagName }) => id || tagName),
  );
  expect(tooWide).toEqual([]);
}
