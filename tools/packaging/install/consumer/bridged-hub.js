// Starts a NATS server and the command's hub. A client of the hub then sends to a router that has a bridge of its own.
import { bridgeNats } from '@chanmesh/nats';
import { dial } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { connect } from '@nats-io/transport-node';
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';

const children = [];
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

/** Gives what the program printed up to `ready`. */
function start(command, args, ready) {
  const child = spawn(command, args, { env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` } });
  children.push(child);
  let printed = '';
  return new Promise((resolve, reject) => {
    const read = (chunk) => ready.test((printed += chunk)) && resolve(printed);
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.on('error', reject).on('exit', () => reject(new Error(`${command} exited:\n${printed}`)));
  });
}

const server = process.env.CHANMESH_NATS_SERVER ?? 'nats-server';
const log = await start(server, ['--addr', '127.0.0.1', '--port', '-1'], /Server is ready/);
const servers = `nats://${/client connections on (\S+)/.exec(log)[1]}`;

const [service, caller, client] = [new Router(), new Router(), new Router()];
const connection = await connect({ servers });
bridgeNats(service, connection);
bridgeNats(caller, connection);
const orders = service.attachReceiver('/orders');
serve(service, '/root', (number) => {
  if (number < 0) throw new RangeError('It is negative.');
  return Math.sqrt(number);
});
await service.settled();

writeFileSync('hub.yaml', `listen: tcp://127.0.0.1:0\nnats: ${servers}\nui: 0\n`);
const printed = await start('node_modules/.bin/chanmesh', ['hub', '--config', 'hub.yaml'], /^ready$/m);
const script = await fetch(new URL('/main.js', /^ui (\S+)/m.exec(printed)[1]));
assert.match(await script.text(), /licences\.txt/);

await dial(client, /^listen (\S+)/m.exec(printed)[1]);
client.publish('/orders', { item: 7 });
assert.deepEqual(await orders.recv(), { item: 7 });

assert.equal(await call(caller, '/root', 49), 7);
// A failure travels in headers, which the bridge makes for whichever copy of the client it is given.
await assert.rejects(call(caller, '/root', -1), { message: 'It is negative.' });

await Promise.all([client.close(), caller.close(), service.close()]);
await connection.close();
console.log('done');
process.exit();
