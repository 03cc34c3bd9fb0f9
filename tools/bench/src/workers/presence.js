// The hub of a room whose members all watch each other, or all of those members, each with its own connection.
import { startInGroups } from './groups.js';
import { expectEqual, now, Tally } from './instruments.js';

export { liveBytes } from './instruments.js';

const load = (peer) => import(`../peers/presence/${peer}.js`);
const tally = new Tally();
let members;

export const pid = () => process.pid;

export const startHub = async (peer, options) => (await load(peer)).startHub(options);

export async function connect(peer, url, size) {
  const { connectMember } = await load(peer);
  members = await startInGroups(size, () => connectMember(url, () => tally.add()));
}

/** Gives the seconds until each has been told of all. `inTurn` has each wait until the one before has its list. */
export async function join(inTurn) {
  const settled = tally.reach(members.length ** 2);
  const began = now();
  for (const [n, member] of members.entries()) {
    const listed = member.join({ name: `user${n}`, typing: false });
    if (inTurn) await listed;
  }
  return (await settled) - began;
}

export function check() {
  expectEqual('The number of members told of', tally.count, members.length ** 2);
  for (const member of members) {
    const names = new Set(member.list().map(({ name }) => name));
    expectEqual("The length of a member's list", names.size, members.length);
  }
}
