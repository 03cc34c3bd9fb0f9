// Prints the exported classes that one publish passes through, from a client by way of a hub to another client over
// TCP, and the rings in which they call each other. It runs the built packages. With --json it prints that as data.
import { EventEmitter, once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Tracer } from './tracer.js';

const PACKAGES = ['router', 'link', 'proxy', 'node'];
/** Some work is done only for every so many messages, so the shortest of these traces is taken. */
const ROUNDS = 5;

const folderOf = (name) => new URL(`../../../packages/${name}/`, import.meta.url);
const load = (name, file = 'index.js') => import(new URL(`dist/${file}`, folderOf(name)));

/** Has the tracer watch every class, and gives the package of each by its name. The proxy's bus counts as one. */
async function watchPackages(tracer) {
  const [seen, homes] = [new Set(), new Map()];
  for (const name of PACKAGES) {
    // `dist` may still have the output of sources that are gone.
    const sources = readdirSync(new URL('src', folderOf(name)), { recursive: true });
    for (const source of sources.filter((file) => /(?<!\.d)\.ts$/.test(file))) {
      for (const value of Object.values(await load(name, source.replace(/ts$/, 'js')))) {
        if (typeof value !== 'function' || !String(value).startsWith('class') || seen.has(value)) continue;
        let label = value.name;
        while (homes.has(label)) label += "'";
        seen.add(value);
        homes.set(label, name === 'proxy' && /^bus\b/.test(source) ? 'proxy/bus' : name);
        tracer.watch(value, label);
      }
    }
  }
  return homes;
}

/** Its idle timers never fire. Heartbeats, expiring caches and the watch for slow links would fall into a trace by chance. */
async function newRouter() {
  const { Router } = await load('router');
  const { systemClock } = await load('router', 'base.js');
  const { portOf } = await load('router', 'extension.js');
  const router = new Router();
  const after = (ms, task, idle) => (idle ? () => undefined : systemClock.after(ms, task));
  portOf(router).clock = { ...systemClock, after };
  return router;
}

async function tracePublish(tracer) {
  const { linksOf } = await load('proxy');
  const { dial, listen } = await load('node');
  const [hub, publisher, subscriber] = await Promise.all([newRouter(), newRouter(), newRouter()]);
  const routers = [publisher, subscriber, hub];
  const deliveries = new EventEmitter();
  subscriber.subscribe('/x', () => void deliveries.emit('delivery'));
  const { url } = await listen(hub, 'tcp://127.0.0.1:0');
  for (const client of [publisher, subscriber]) await dial(client, url);

  const isAcknowledged = () => routers.flatMap((each) => linksOf(each)).every(({ backlog }) => backlog === 0);
  const publish = async () => {
    publisher.publish('/x', 1);
    await once(deliveries, 'delivery');
    // No event marks an acknowledgement, and `settled` would add its own traffic to the trace.
    while (!tracer.unrecorded(isAcknowledged)) await setImmediate();
  };

  await Promise.all(routers.map((each) => each.settled()));
  // The first message on an id also works out its route.
  await publish();
  const traces = [];
  while (traces.length < ROUNDS) traces.push(await tracer.record(publish));
  for (const each of routers) await each.close();
  return traces.sort((a, b) => a.classes.length - b.classes.length)[0];
}

const { json } = parseArgs({ options: { json: { type: 'boolean' } } }).values;
const tracer = new Tracer();
const homes = await watchPackages(tracer);
const { classes, rings } = await tracePublish(tracer);
const packages = {};
for (const name of classes) (packages[homes.get(name)] ??= []).push(name);

if (json) console.log(JSON.stringify({ packages, rings }));
else {
  console.log(`${classes.length} classes`);
  for (const [name, members] of Object.entries(packages))
    console.log(`  ${name} (${members.length}): ${members.join(' ')}`);
  console.log(`${rings.length} rings`);
  for (const ring of rings) console.log(`  ${ring.length}: ${ring.join(' ')}`);
}
