import { startProgram } from './server-program.js';

export async function startNatsServer() {
  const found = {};
  const args = ['--addr', '127.0.0.1', '--port', '-1', '--http_port', '-1'];
  const pid = await startProgram('nats-server', args, 'apt-get install nats-server', (line) => {
    const address = /127\.0\.0\.1:\d+/.exec(line)?.[0];
    if (line.includes('http monitor on')) found.monitor = `http://${address}`;
    if (line.includes('client connections on')) found.url = `nats://${address}`;
    return line.includes('Server is ready');
  });
  return { ...found, pid };
}
