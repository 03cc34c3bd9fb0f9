// A gateway: mounts the plant over TCP, and relays it to whoever dials its WebSocket.
import { dial, listen } from '@chanmesh/node';
import { mount } from '@chanmesh/proxy';
import { PLANT } from '../contract.js';
import { announce, router, setup, startWorker } from './child.js';

startWorker(PLANT);
await dial(router, setup.plantUrl!, { translator: mount(PLANT) });
const listener = await listen(router, 'ws://127.0.0.1:0', { shareLogs: true });
announce(listener.url);
