// The client gathers what is published in one turn into few writes by itself.
import { connect } from '@nats-io/transport-node';
import { startNatsServer } from '../nats-server.js';

export const nameOf = (path) => path.slice(1).replaceAll('/', '.');

export async function startHub() {
  const { url, monitor, pid } = await startNatsServer();
  const connections = async () => (await (await fetch(`${monitor}/varz`)).json()).connections;
  return { url, pid, connections };
}

export async function connectClient({ url, subscription, receive, echo = true }) {
  const connection = await connect({ servers: url, reconnect: false, noEcho: !echo });
  const callback = (error, message) => {
    if (error) throw error;
    receive(message.json(), message.subject);
  };
  if (subscription) connection.subscribe(subscription, { callback });
  await connection.flush();
  return { publish: (subject, value) => connection.publish(subject, JSON.stringify(value)) };
}
