import { summarise } from './statistics.js';
import { judge } from './targets.js';
import { Team } from './team.js';

const ROUNDS = 7;
const QUICK_ROUNDS = 2;
const STEP_LIMIT_SECONDS = 45;

/**
 * @typedef {object} Row
 * @property {string} name
 * @property {string} title
 * @property {string} call What chanmesh is called with, in Markdown.
 * @property {string} note What exactly is measured.
 * @property {Record<string, Metric>} metrics
 * @property {(settings: { quick: boolean }) => Record<string, Contender>} contenders
 * @property {(settings: { quick: boolean }) => import('./targets.js').Target[]} targets
 * @property {string[]} [speeds] The metrics by which it is compared with a release. Default: the first.
 * @property {number} [rounds]
 * @property {string[]} [firstRoundOnly] Contenders that are too slow to take part in every round.
 * @property {number} [stepLimit] Seconds allowed for a contender's start, and for each of its rounds.
 *
 * @typedef {object} Metric
 * @property {string} label
 * @property {boolean} [lowerIsBetter]
 * @property {boolean} [worstRound] The figure is the highest of all rounds, not their median.
 *
 * @callback Contender Starts its processes and warms them up.
 * @param {Team} team
 * @returns {Promise<() => Promise<Record<string, number>>>} Runs one round, and gives a value for each metric.
 */

/**
 * Measures a row's contenders in turns. Gives nothing if `only` names none of them. Its rounds wait at the `gate` for
 * `patience` seconds in all.
 */
export async function measureRow(row, gate, { quick, only, profiles, patience }) {
  const began = performance.now();
  const entrants = Object.entries(row.contenders({ quick }))
    .filter(([name]) => !only || only.includes(name))
    .map(([name, start]) => ({ name, start, team: new Team(`${row.name}.${name}`, profiles), samples: [] }));
  if (entrants.length === 0) return undefined;

  const step = async (entrant, work) => {
    if (entrant.error) return;
    try {
      await entrant.team.within(row.stepLimit ?? STEP_LIMIT_SECONDS, work);
    } catch (error) {
      entrant.error = error.message;
      await entrant.team.stop();
    }
  };
  for (const entrant of entrants) {
    await step(entrant, async () => (entrant.round = await entrant.start(entrant.team)));
  }
  const rounds = quick ? (row.rounds ? 1 : QUICK_ROUNDS) : (row.rounds ?? ROUNDS);
  const probes = [];
  let waited = 0;
  for (let round = 0; round < rounds; round++) {
    // The order rotates, so that a drift in the machine's speed falls on all alike.
    for (let turn = 0; turn < entrants.length; turn++) {
      const entrant = entrants[(round + turn) % entrants.length];
      if (round > 0 && row.firstRoundOnly?.includes(entrant.name)) continue;
      const passage = await gate.pass(patience - waited);
      probes.push(passage.probe);
      waited += passage.waited;
      await step(entrant, async () => entrant.samples.push(await entrant.round()));
    }
  }
  await Promise.all(entrants.map(({ team }) => team.stop()));

  const figures = Object.fromEntries(
    entrants.filter(({ error }) => !error).map(({ name, samples }) => [name, figuresOf(row, samples)]),
  );
  const { name, title, call, note, metrics } = row;
  return {
    ...{ name, title, call, note, metrics, rounds, figures },
    probe: summarise(probes),
    waited: Math.round(waited),
    date: new Date().toISOString().slice(0, 10),
    seconds: Math.round((performance.now() - began) / 1000),
    verdicts: row.targets({ quick }).flatMap((target) => judge(target, metrics, figures) ?? []),
    failures: entrants.filter(({ error }) => error).map(({ name, error }) => ({ name, error })),
  };
}

function figuresOf({ metrics }, samples) {
  const figureOf = (metric) => {
    const values = samples.map((sample) => sample[metric]);
    return summarise(metrics[metric].worstRound ? [Math.max(...values)] : values);
  };
  return Object.fromEntries(Object.keys(metrics).map((metric) => [metric, figureOf(metric)]));
}
