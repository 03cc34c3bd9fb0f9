// Watches what routers send each other, and puts it in words. docs/internals/wire-bus.md says what each op means.
import { Acceptor } from '@chanmesh/proxy/extension';
import { Line, Network } from '../../src/engine/network.js';

export type PeerLink = ReturnType<Acceptor['endpoint']['neighbours']['all']>[number]['link'];
export type Op = Parameters<PeerLink['send']>[1];

/** The ops that tell the story of a restart or a move. A transcript asks for others with `show`. */
export const STORY = 'run lost gap leaving moved staying parting returning welcome'.split(' ');

/** By their numbers on the wire. */
const LOSSES = ['cut-off', 'unencodable', 'type-clash'];
const STATUS = { relay: 1, everything: 2 };

/** Calls `onSent` for each op that any router sends, until jest's mocks are restored. */
export async function watchOps(onSent: (link: PeerLink, op: Op) => void) {
  const prototype = await peerLinkPrototype();
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called with its own `this`
  const { send } = prototype;
  jest.spyOn(prototype, 'send').mockImplementation(function (this: PeerLink, lane, op) {
    if (this.state !== 'closed') onSent(this, op);
    send.call(this, lane, op);
  });
}

/** No entry point exports the class, and tools may not import a package's sources, so it is taken from a link. */
async function peerLinkPrototype(): Promise<PeerLink> {
  const network = new Network();
  const acceptor: Acceptor = network.listen(network.addHost('hub'), 'hub');
  await network.run(network.dial(network.addHost('client'), ['hub'], new Line()));
  return Object.getPrototypeOf(acceptor['endpoint'].neighbours.all()[0]!.link);
}

/** An op with its telling fields. `nameOf` gives a transcript's name for a router's random one. */
export function describeOp(op: Op, link: PeerLink, nameOf: (router: string) => string): string {
  const fields = fieldsOf(op, link, nameOf).filter((field) => typeof field === 'string');
  return [op.op, ...fields].join(' ');
}

function fieldsOf(op: Op, link: PeerLink, nameOf: (router: string) => string): (string | false)[] {
  switch (op.op) {
    case 'run': {
      const values = op.batch.decode(link.format);
      return op.addresses.names.map((name, place) => `${name}=${String(values[place])}`);
    }
    case 'lost':
      return [`reason=${LOSSES[op.reason]}`];
    case 'gap': {
      const { names = [op.id], counts = [op.count] } = op;
      return names.map((name, place) => `${name || 'any'} count=${counts[place] || 'unknown'}`);
    }
    case 'leaving':
      return [`others=${yesOrNo(op.others)}`];
    case 'moved':
      return [`to=${nameOf(op.router)}`];
    case 'staying':
      return [`returns=${yesOrNo(op.returns)}`];
    case 'parting':
      return [
        `whole=${yesOrNo(op.whole)}`,
        ...rosterOf(op),
        listOf('cutOff', op.cutOff),
        listOf('doubts', op.doubts),
      ];
    case 'returning':
      return [`from=${nameOf(op.router)}`, ...rosterOf(op)];
    case 'welcome':
      return [`whole=${yesOrNo(op.whole)}`];
    case 'flush':
      return [op.toward !== undefined && `toward=${nameOf(op.toward)}`];
    case 'status':
      return [
        op.flags & STATUS.relay ? 'relay' : 'leaf',
        (op.flags & STATUS.everything) !== 0 && 'everything',
      ];
    case 'subscribe':
    case 'unsubscribe':
      return [JSON.parse(op.id)];
    default:
      return [];
  }
}

function rosterOf({ receivers, names = [], counts = [] }: Extract<Op, { op: 'parting' | 'returning' }>) {
  const roster = names.map((name, place) => `${name}(${counts[place]})`);
  return [`receivers=${receivers}`, listOf('roster', roster)];
}

function listOf(field: string, items: readonly string[] = []) {
  return items.length > 0 && `${field}=${items.map((item) => item || 'any').join(',')}`;
}

const yesOrNo = (flag: boolean) => (flag ? 'yes' : 'no');
