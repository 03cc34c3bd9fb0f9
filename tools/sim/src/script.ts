import { createNode } from './actors/node.js';
import { checkHeld } from './checks/held.js';
import { checkRound } from './checks/round.js';
import { checkClosed, checkConvergence, checkNoState, checkNothingTravels } from './checks/state.js';
import { Churn } from './churn.js';
import { AbsenceRun } from './contract/absence-run.js';
import { IdentityRun } from './contract/identity-run.js';
import { UnwantedRun } from './contract/unwanted-run.js';
import { DeployRun } from './deploy/run.js';
import { ProcessClock } from './engine/scheduler.js';
import { chooseBuilds, Mixing } from './mixing.js';
import { OverflowRun } from './overflow.js';
import { kindOf } from './seeds.js';
import { newRound, type Weather } from './stage.js';
import type { World } from './world.js';

// In virtual milliseconds.
const POLL = 1000;
/** Longer than any pause in which something could still be about to happen. */
const QUIET = 2000;
/** A mesh that has work to do and shows no progress for this long is stuck. It is less than any rescuing timeout. */
const STUCK = 50_000;

/** One run, of the kind that its seed makes. */
export async function play(world: World): Promise<void> {
  const kind = kindOf(world.seed, world.releases);
  if (kind === 'absence') return new AbsenceRun(world).play();
  if (kind === 'unwanted') return new UnwantedRun(world).play();
  if (kind === 'identity') return new IdentityRun(world).play();
  if (kind === 'rough deploy') return new DeployRun(world, true).play();
  if (world.releases.length === 0 && world.random.chance(0.1)) return new OverflowRun(world).play();
  return kind === 'deploy' ? new DeployRun(world, false).play() : playMesh(world);
}

/** Builds the mesh, plays some rounds, and takes everything down again. */
async function playMesh(world: World): Promise<void> {
  const { random, scheduler } = world;
  createNodes(world);
  world.trace(`a ${world.topology.shape} of ${world.nodes.length}`);
  for (const spec of world.topology.links) scheduler.after(random.int(0, 100), () => world.addLink(spec));
  new Churn(world).populate();
  await scheduler.sleep(100);
  await settle(world);
  checkConvergence(world);

  for (let rounds = random.int(2, 4); rounds > 0; rounds--) {
    const span = random.pick([5, 50, 300, 2500]);
    await playRound(world, random.pick(['calm', 'closing', 'failure', 'failure', 'storm']), span, () => {
      new Churn(world).plan(span);
      new Mixing(world).plan(span);
    });
  }

  if (random.chance(0.7)) {
    await playRound(world, 'calm', 5000, () => {
      for (const actor of [...world.senders, ...world.servers, ...world.holders, ...world.watchers])
        actor.close();
      for (const node of world.liveNodes) node.faultWatch?.close();
      for (const receiver of world.receivers) receiver.leave(random.pick(['drain', 'close']));
    });
    checkNoState(world);
    await checkNothingTravels(world);
  }
  await playRound(world, 'closing', 50, () => {
    for (const node of world.liveNodes)
      scheduler.after(random.pick([0, random.next() * 50]), () => world.closeNode(node));
  });
  checkClosed(world);
}

function createNodes(world: World): void {
  const { random, scheduler, topology } = world;
  const clocks = topology.processes.map(() => new ProcessClock(scheduler, random.fork()));
  const builds = chooseBuilds(world);
  for (const [number, process] of topology.processes.entries())
    createNode(world, number, builds[process]!, clocks[process]!);
}

async function playRound(world: World, weather: Weather, span: number, begin: () => void): Promise<void> {
  world.trace(`--- a round of ${weather}`);
  world.round = newRound(weather, world.moment());
  for (const node of world.nodes) node.faults = [];
  for (const sender of world.senders) sender.messages.clear();
  const sleepers =
    weather === 'calm' && world.random.chance(0.5)
      ? world.receivers.filter((rx) => !rx.prompt && world.random.chance(0.4))
      : [];
  const alarms = sleepers.map((receiver) => receiver.sleep());
  begin();
  await world.scheduler.sleep(span);
  if (sleepers.length > 0) await wakeWhenStill(world, alarms);
  await settle(world);
  checkRound(world);
  checkHeld(world);
  checkConvergence(world);
}

/** Lets all happen that can while some receivers read nothing. */
async function wakeWhenStill(world: World, alarms: (() => void)[]): Promise<void> {
  const { scheduler } = world;
  do await scheduler.sleep(POLL);
  while (scheduler.now - world.lastActivity < 4 * QUIET || world.links.some((link) => link.troubled));
  world.trace('the receivers that had stopped read on');
  world.round.wokeAt = world.moment();
  for (const wake of alarms) wake();
}

async function settle(world: World): Promise<void> {
  await quiet(world, QUIET);
  for (const sender of world.senders) sender.abortSends();
  for (const link of world.links) link.dispose();
  for (const node of world.liveNodes) world.job(node, 'settled()', node.router.settled());
  await quiet(world, world.round.deserted ? QUIET : 0);
}

async function quiet(world: World, ms: number): Promise<void> {
  const { scheduler } = world;
  let busyAt = scheduler.now;
  for (;;) {
    await scheduler.sleep(POLL);
    const work = unfinishedWork(world);
    if (!work && scheduler.now - Math.max(busyAt, world.lastActivity) >= ms) return;
    if (work) busyAt = scheduler.now;
    if (scheduler.now - world.lastActivity > STUCK) world.fail('deadlock', `Still waiting for ${work}.`);
  }
}

function unfinishedWork(world: World): string | undefined {
  const troubled = world.links.find((link) => link.troubled);
  if (troubled) return `${troubled.name} to recover`;
  const waitedFor = world.senders.find((sender) => sender.blocked);
  const job = waitedFor ? `a send of ${waitedFor.name}` : world.unfinishedJob;
  if (job) return job;
  for (const node of world.liveNodes) {
    const { links, queued } = node.router.stats();
    const due = world.links.filter((link) => link.up && link.nodes.includes(node)).length;
    if (links !== due) return `${node.name} to have ${due} links, not ${links}`;
    const published = world.senders
      .filter((sender) => sender.node === node)
      .every((sender) => sender.waiting === 0);
    if (queued > 0 && published) return `${queued} messages to leave the queue of ${node.name}`;
    // A link may still hold what it was given while a relay was absent.
    const holding = node.build.release
      ? undefined
      : node.build.proxy.linksOf(node.router).find(({ backlog }) => backlog > 0);
    if (holding) return `${holding.backlog} messages to leave ${node.name} for ${holding.peer.name}`;
  }
  return undefined;
}
