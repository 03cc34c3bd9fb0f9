import { ChanmeshError } from '@chanmesh/router/base';
import { dirname, join } from 'node:path';
import { WebSocket, WebSocketServer } from 'ws';

interface WsLibrary {
  readonly WebSocket: typeof WebSocket;
  readonly WebSocketServer: typeof WebSocketServer;
}

/**
 * The `ws` package. Bun answers to that name with a look-alike, which hides the socket and has none of the limits
 * that a listener needs, so there the real one is loaded by its path.
 */
export function wsLibrary(): WsLibrary {
  if (!process.versions.bun) return { WebSocket, WebSocketServer };
  try {
    // Bun has `require` in ES modules, and `import.meta` would not survive a translation to CommonJS.
    const load = require;
    return load(join(dirname(load.resolve('ws/package.json')), 'index.js')) as WsLibrary;
  } catch (cause) {
    const message = 'On Bun, WebSockets need the ws package in node_modules. Install it beside the program.';
    throw new ChanmeshError('ERR_UNSUPPORTED', message, { cause });
  }
}
