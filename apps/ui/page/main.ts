import { meshNameOf } from '@chanmesh/proxy';
import { pathId, Router } from '@chanmesh/router';
import type { Button } from '../src/index.js';
import { createReporter, reporterOf, REPORTS } from '../src/report.js';
import { reportSchema } from '../src/report-schema.js';
import { button, byId, throttled } from './dom.js';
import { createGraph } from './graph.js';
import { lineList } from './line-list.js';
import { drawLinkTable } from './link-table.js';
import { MeshModel } from './mesh-model.js';
import { MessageBox } from './message-box.js';
import { namespaceTree } from './namespace-tree.js';
import { keepLinked } from './server-link.js';
import { show } from './text.js';

const OWN_REPORT_INTERVAL = 1000;

const router = new Router({ name: 'live page' });
const ownName = meshNameOf(router);
const box = new MessageBox(router);

const addLog = lineList(byId('logs'));
router.subscribe(router.sys.log, ({ priority, source, info }) => {
  addLog({ className: priority === 'warn' || priority === 'error' ? priority : '', source, value: info });
});
router.subscribe(router.sys.fault, ({ source, error }) => {
  addLog({ className: 'fault', source, value: `${show(error.code ?? 'fault', 40)}: ${show(error)}` });
});

const model = new MeshModel();
const drawGraph = createGraph(byId('graph'), ownName);
const markMounts = namespaceTree(byId('namespace'), router, (pattern) => {
  // A click only fills the form, since subscribing can take work away from a pool.
  const input = byId<HTMLInputElement>('pattern');
  input.value = pattern;
  input.focus();
});
const draw = throttled(() => {
  const view = model.view(performance.now());
  drawGraph(view);
  drawLinkTable(byId('links'), view.links);
  markMounts(view.mounts);
  byId('map-note').textContent = view.partial
    ? 'there are more than the map can show'
    : 'the dark ones reveal their links';
});

router.subscribe(pathId(REPORTS, { schema: reportSchema, scope: 'remote' }), (report, { value }) => {
  const reporter = reporterOf(value);
  if (!reporter) return;
  model.add({ ...reporter, report, at: performance.now() });
  draw();
});

const report = createReporter(router, OWN_REPORT_INTERVAL);
function reportSelf(): void {
  model.add({ router: ownName, prefix: '', report: report(), at: performance.now() });
  draw();
}
setInterval(reportSelf, OWN_REPORT_INTERVAL);
router.subscribe(router.sys.ready, reportSelf);

// Leaving in good order spares the server a link that waits to be resumed.
addEventListener('pagehide', () => void router.close());
addEventListener('pageshow', (event) => event.persisted && location.reload());

void keepLinked(router);

const { buttons } = (await (await fetch('settings.json')).json()) as { buttons: Button[] };
byId('buttons').append(...buttons.map(({ label, id, value }) => button(label, () => box.publish(id, value))));
