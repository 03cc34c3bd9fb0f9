// A greeting service that is found by name. Each request carries the channel that it is answered on.
import { Directory, serveDirectory } from '@chanmesh/directory';
import { dial, listen } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { channel, type SendEnd } from '@chanmesh/rpc';

interface Request {
  name: string;
  reply: SendEnd<string>;
}

const office = new Router();
serveDirectory(office);
const { url } = await listen(office, 'tcp://127.0.0.1:0');

const visitor = new Router();
await dial(visitor, url);

async function greet(): Promise<void> {
  for await (const { name, reply } of await new Directory(office).openMailbox<Request>('greeter')) {
    await reply.send(`Hello, ${name}!`);
    await reply.close();
  }
}

// It does not matter who starts first: a send waits until the mailbox exists.
const greeter = new Directory(visitor).dialMailbox<Request>('greeter');
const greeting = greet();

for (const name of ['world', 'moon']) {
  const [reply, answers] = channel<string>();
  await greeter.send({ name, reply });
  for await (const answer of answers) console.log(answer);
}

await visitor.close();
await office.close();
await greeting;
