import { meshNameOf } from '@chanmesh/proxy';
import { pathId, Router } from '@chanmesh/router';
import type { Button } from '../src/index.js';
import { createReporter, reporterOf, REPORTS } from '../src/report.js';
import { reportSchema } from '../src/report-schema.js';
import { createAsker } from './asker.js';
import { button, byId, throttled } from './dom.js';
import { Graph } from './graph.js';
import { LinkTable } from './link-table.js';
import { showLogsAndFaults } from './log-panel.js';
import { MeshModel } from './mesh-model.js';
import { MessageBox } from './message-box.js';
import { NamespaceTable } from './namespace-table.js';
import { Publisher } from './publisher.js';
import { ServerLink } from './server-link.js';
import { showVitals } from './vitals.js';
import { WhyBox } from './why-box.js';

const OWN_REPORT_INTERVAL = 1000;
const DRAW_DELAY = 300;

const router = new Router({ name: 'live page' });
const ownName = meshNameOf(router);
const link = new ServerLink(router);
const model = new MeshModel(ownName);

const ask = createAsker(router);

showLogsAndFaults(router);
const messages = new MessageBox(router);
const publisher = new Publisher(router, link, ask, messages);
const graph: Graph = new Graph(byId('graph'), ownName, (search) => links.find(search));
const links = new LinkTable((linkId) => graph.pick(linkId));
const why = new WhyBox(ask, (path) => graph.explain(path));
const namespace = new NamespaceTable(router, link, (pattern) => {
  messages.pick(pattern);
  if (!pattern.includes('*')) why.suggest(pattern);
});
byId('trouble-alarm').onclick = () => links.putTroubleFirst();

const draw = throttled(() => {
  const view = model.view(link.now());
  graph.show(view);
  links.show(view);
  namespace.show(view);
  showVitals(view);
}, DRAW_DELAY);

router.subscribe(pathId(REPORTS, { schema: reportSchema, scope: 'remote' }), (report, { value }) => {
  const reporter = reporterOf(value);
  if (!reporter || reporter.router === ownName) return;
  model.add({ ...reporter, report, at: link.now() });
  draw();
});

const report = createReporter(router, OWN_REPORT_INTERVAL);
function reportSelf(): void {
  model.add({ router: ownName, prefix: '', report: report(), at: link.now() });
  draw();
}
setInterval(reportSelf, OWN_REPORT_INTERVAL);
router.subscribe(router.sys.ready, reportSelf);

// Leaving in good order spares the server a link that waits to be resumed.
addEventListener('pagehide', () => void router.close());
addEventListener('pageshow', (event) => event.persisted && location.reload());

void link.keep();

const { buttons } = (await (await fetch('settings.json')).json()) as { buttons: Button[] };
byId('buttons').append(
  ...buttons.map(({ label, id, value }) => button(label, () => void publisher.publish(id, () => value))),
);
