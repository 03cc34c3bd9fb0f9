import { Reach, reaches } from '../model/reach.js';
import type { World } from '../world.js';
import { namesFor, Outlook, specsOf } from './outlook.js';
import { PassedOver } from './passed-over.js';

/** In a settled mesh each watcher has the latest of every holder in reach and nothing else, and none has flickered. */
export function checkHeld(world: World): void {
  const { round, holders } = world;
  const links = specsOf(world.links.filter((link) => link.up));
  const open = holders
    .filter(({ leftAt }) => leftAt === Infinity)
    .map((holder) => {
      const reach = new Reach(holder.node.number, holder.id, links);
      return {
        holder,
        may: reach.may,
        must: reach.must(links),
        outlook: new Outlook(world, holder.node, holder.id),
      };
    });
  for (const watcher of world.watchers.filter(({ leftAt }) => leftAt === Infinity)) {
    const { picture, node, first } = watcher;
    const ghosts = new Set(picture.keys());
    const lapses = watcher.lapses.splice(0);
    for (const { holder, may, must, outlook } of open) {
      for (const name of namesFor(may, watcher)) {
        const key = `${holder.number} ${name}`;
        const what = `${holder.name} as ${name}`;
        const version = picture.get(key)?.version;
        const safe = outlook.isSafe(node, name);
        ghosts.delete(key);
        if (version === undefined ? reaches(must, node.number, name) : version !== holder.version)
          world.fail('state', `${watcher.name} has version ${version} of ${what}, not ${holder.version}.`);
        if (safe && lapses.some((lapse) => lapse.holder === holder && lapse.name === name))
          world.fail('flicker', `${watcher.name} saw ${what} go and come back.`);
        const due = safe && holder.heldAt < round.start && watcher.attachedAt > round.start;
        if (due && !first?.has(key) && !new PassedOver(world, outlook).skips({ taker: watcher, name }))
          world.fail('state', `${watcher.name} was ready without ${what}.`);
      }
    }
    for (const key of ghosts) world.fail('ghost', `${watcher.name} still has the entry ${key}.`);
  }
}
