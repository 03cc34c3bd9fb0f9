// One request returns a stream of cameras, each a header and its own stream of frames, read at its own pace.
import { dial, listen } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { call, defineCall, serve } from '@chanmesh/rpc';
import { setTimeout as pause } from 'node:timers/promises';

interface Source {
  header: { camera: string };
  frames: AsyncIterable<Uint8Array>;
}

const cameras = defineCall<void, AsyncIterable<Source>>('/cameras');

async function* film(): AsyncIterable<Uint8Array> {
  for (;;) yield await pause(1, new Uint8Array(1024));
}

const studio = new Router();
serve(studio, cameras, async function* () {
  for (const camera of ['gate', 'yard']) yield await pause(1, { header: { camera }, frames: film() });
});
const { url } = await listen(studio, 'tcp://127.0.0.1:0');

const viewer = new Router();
await dial(viewer, url);

async function view({ header, frames }: Source, wanted: number, delay: number): Promise<string> {
  let [count, bytes] = [0, 0];
  for await (const frame of frames) {
    bytes += frame.length;
    if (++count === wanted) break; // stops this camera, and no other
    if (delay > 0) await pause(delay);
  }
  return `${header.camera}: ${count} frames, ${bytes} bytes`;
}

// A camera is never more than four frames ahead of its reader.
const views: Promise<string>[] = [];
for await (const source of await call(viewer, cameras, undefined, { buffer: 4 })) {
  console.log(`found ${source.header.camera}`);
  views.push(source.header.camera === 'gate' ? view(source, 5, 30) : view(source, 100, 0));
}
for (const line of await Promise.all(views)) console.log(line);

await viewer.close();
await studio.close();
