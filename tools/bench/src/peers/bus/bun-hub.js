// Runs on Bun. A client subscribes to the path of its URL, and is not sent its own messages.
const { port } = globalThis.Bun.serve({
  hostname: '127.0.0.1',
  port: 0,
  fetch: (request, server) => void server.upgrade(request, { data: new URL(request.url).pathname }),
  websocket: {
    open: (socket) => void socket.subscribe(socket.data),
    message: (socket, text) => void socket.publish(text.slice(0, text.indexOf(' ')), text),
  },
});
console.log(`ws://127.0.0.1:${port}`);
