// Does one kind of work a given number of times, with the packages of a given checkout, so that instructions can be counted.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const [checkout, name, times] = process.argv.slice(2);
const load = (folder) => import(pathToFileURL(join(checkout, 'packages', folder, 'dist/index.js')));
const { Router } = await load('router');
const { call, serve } = await load('rpc');
const { connectRemote } = await load('proxy');

const value = { symbol: 'ACME', price: 12.5, size: 100 };
const turn = () => new Promise((resolve) => setImmediate(resolve));
let received = 0;
const count = () => void received++;

/** Bytes in memory, so that the kernel's timing plays no part. */
async function linked(one, other) {
  const events = [];
  const end = (own) => ({
    open: (given) => (events[own] = given),
    write(chunk) {
      const copy = chunk.slice();
      setImmediate(() => events[1 - own].data(copy));
      return true;
    },
    end() {},
    destroy() {},
  });
  await Promise.all([connectRemote(one, end(0)), connectRemote(other, end(1))]);
}

async function throughHub() {
  const [near, hub, far] = [new Router(), new Router(), new Router()];
  await linked(near, hub);
  await linked(far, hub);
  return [near, far];
}

async function publishing(perTurn) {
  const [near, far] = await throughHub();
  far.subscribe('/a', count);
  await far.settled();
  let sent = 0;
  return async (total) => {
    for (const end = sent + total; sent < end;) {
      for (let n = 0; n < perTurn; n++, sent++) near.publish('/a', value);
      while (received < sent) await turn();
    }
  };
}

function calling(near, far) {
  serve(far, '/a', count);
  return async (total) => {
    for (let n = 0; n < total; n++) await call(near, '/a', value);
  };
}

const router = new Router();
const WORK = {
  publish() {
    router.subscribe('/a', count);
    return (total) => {
      for (let n = 0; n < total; n++) router.publish('/a', value);
    };
  },
  'publish to 3'() {
    for (let n = 0; n < 3; n++) router.subscribe('/a', count);
    return (total) => {
      for (let n = 0; n < total; n++) router.publish('/a', value);
    };
  },
  trySend() {
    router.subscribe('/a', count);
    const tx = router.attachSender('/a');
    return (total) => {
      for (let n = 0; n < total; n++) tx.trySend(value);
    };
  },
  'send to a reader'() {
    const [tx, rx] = [router.attachSender('/a'), router.attachReceiver('/a')];
    void (async () => {
      for await (const each of rx) count(each);
    })();
    return async (total) => {
      for (let n = 0; n < total; n++) await tx.send(value);
    };
  },
  call: () => calling(router, router),
  'bursts through a hub': () => publishing(500),
  'lone messages through a hub': () => publishing(1),
  async 'a channel through a hub'() {
    const [near, far] = await throughHub();
    far.subscribe('/a', count);
    const tx = near.attachSender('/a');
    return async (total) => {
      for (let n = 0; n < total; n++) await tx.send(value);
      await near.settled();
    };
  },
  'calls through a hub': async () => calling(...(await throughHub())),
};

const work = await WORK[name]();
// In parts, so that the loop is compiled as a function is, and not while it runs.
for (let done = 0; done < Number(times); done += 1000) await work(1000);
process.exit(received >= Number(times) - 64 ? 0 : 1);
