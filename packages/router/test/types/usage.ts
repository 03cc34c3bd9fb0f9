// Compiled, never run. A line under @ts-expect-error must fail to compile, and every other line must pass.
import * as chanmesh from '@chanmesh/router';
import {
  byKey,
  intId,
  msgId,
  pathId,
  pathTemplate,
  roundRobin,
  Router,
  select,
  strId,
} from '@chanmesh/router';
import { from, type Observable, of } from 'rxjs';
import { z } from 'zod';

interface Score {
  home: number;
  away: number;
}

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;
/** `typeOf(value).is<T>(true)` compiles only if the type is exactly `T`, so `any` cannot slip through. */
declare function typeOf<Actual>(value: Actual): { is<Expected>(same: Same<Actual, Expected>): void };

const router = new Router({ ids: pathId, name: 'a' });
const scores = pathId<Score>('/sports/basketball');

export async function channels() {
  await using tx = router.attachSender(scores, { dispatch: roundRobin });
  await using rx = router.attachReceiver(pathId<Score>('/sports/*'), { buffer: 0, keepOpen: true });
  await tx.send({ home: 3, away: 2 });
  await tx.sendAll(of({ home: 1, away: 1 }));
  await tx.sendAll(rx);
  for await (const score of rx) typeOf(score).is<Score>(true);
  for await (const { id, value } of rx.messages())
    typeOf([id.value, value] as const).is<readonly [string, Score]>(true);
  typeOf(rx.tryRecv()).is<Score | undefined>(true);
  typeOf(from(rx)).is<Observable<Score>>(true);
  typeOf(router.observe(scores)).is<Observable<Score>>(true);
  typeOf(await router.attachReceiver('/bare').recv()).is<unknown>(true);
  typeOf(await router.attachReceiver<number>('/bare').recv()).is<number>(true);
  const plain: [chanmesh.Sender<Score>, chanmesh.Receiver<Score>, chanmesh.Id<Score>] = [tx, rx, scores];

  // @ts-expect-error a field is missing
  await tx.send({ home: 3 });
  // @ts-expect-error not a Score
  tx.trySend('3:2');
  // @ts-expect-error not Scores
  await tx.sendAll([1]);
  // @ts-expect-error the id says otherwise
  router.attachSender<string>(scores);
  // @ts-expect-error a sender of Scores cannot pass for a sender of anything
  const wide: chanmesh.Sender<unknown> = tx;
  return [plain, wide];
}

export function bus() {
  using sub = router.subscribe('/sports/**', (value, id) => console.log(id.value, value));
  router.publish('/sports/tennis/final', { set: 1 });
  router.publish(scores, { home: 1, away: 0 });
  router.subscribe(scores, async (score) => typeOf(score).is<Score>(true), { concurrency: 2 });
  router.subscribe('/bare', (count: number) => count + 1);
  router.subscribe(router.sys.pub, (id) => router.subscribe(id, () => typeOf(id.value).is<string>(true)));
  router.subscribe(router.sys.fault, (fault) => typeOf(fault.error.code).is<string | undefined>(true));

  // @ts-expect-error not a Score
  router.publish(scores, 'three');
  // @ts-expect-error a field is missing
  router.publish(scores, { home: 1 });
  // @ts-expect-error the handler wants something else
  router.subscribe(scores, (text: string) => text);
  // @ts-expect-error the handler wants more than a Score has
  router.subscribe(scores, (score: Score & { extra: 1 }) => score);
  // @ts-expect-error not a log record
  router.publish(router.sys.log, 'text');
  return sub.dropped;
}

export async function busConveniences(signal: AbortSignal) {
  const tick = pathId<void>('/tick');
  typeOf(await router.once(scores, { signal })).is<Score>(true);
  typeOf(await router.once('/bare')).is<unknown>(true);
  typeOf(await router.once(router.sys.fault)).is<chanmesh.Fault>(true);
  router.subscribe(tick, () => undefined, { signal });
  router.publish(tick);
  router.publish(tick, undefined);
  router.publish('/bare');
  const relay = <T>(id: chanmesh.Id<T, chanmesh.PathKind>, value: T) => router.publish(id, value);

  // @ts-expect-error a Score is due
  router.publish(scores);
  // @ts-expect-error a log record is due
  router.publish(router.sys.log);
  // @ts-expect-error it has no payload
  router.publish(tick, 1);
  // @ts-expect-error the signal goes in an object
  await router.once(scores, signal);
  return relay;
}

export function templates(path: string) {
  const game = pathTemplate('/leagues/:league/games/:game').of<Score>();
  const order = pathTemplate('/orders/:id', { schema: z.object({ item: z.string() }) });
  const annotated: chanmesh.PathTemplate<'/a/:b', Score> = pathTemplate('/a/:b');
  typeOf(game({ league: 'a', game: 7 })).is<chanmesh.Id<Score, chanmesh.PathKind>>(true);
  typeOf(game.where({ league: 'a' })).is<chanmesh.Id<Score, chanmesh.PathKind>>(true);
  typeOf(order.pattern).is<chanmesh.Id<{ item: string }, chanmesh.PathKind>>(true);
  typeOf(pathTemplate('/a:b/\\:c/:d/e').params('')).is<{ d: string }>(true);
  typeOf(pathTemplate(path).params('')).is<Record<string, string>>(true);
  router.subscribe(game.pattern, (score, id) => {
    typeOf(score).is<Score>(true);
    typeOf(game.params(id)).is<{ league: string; game: string }>(true);
  });

  // @ts-expect-error a parameter is missing
  game({ league: 'a' });
  // @ts-expect-error there is no such parameter
  game({ league: 'a', game: 1, round: 2 });
  // @ts-expect-error there is no such parameter
  game.where({ round: 2 });
  // @ts-expect-error a parameter is a string or a number
  order({ id: true });
  // @ts-expect-error not a Score
  router.publish(annotated({ b: 1 }), 'three');
  // @ts-expect-error the schema says otherwise
  order.of<Score>();
  // @ts-expect-error the first type argument is the path, so that its parameters are never lost
  pathTemplate<Score>('/a/:b');
}

export async function kinds() {
  await using ints = new Router({ ids: intId });
  ints.attachSender(7);
  ints.subscribe(intId<string>(7), (_text, id) => typeOf(id.value).is<number>(true));
  ints.subscribe(ints.sys.sub, (id) => typeOf(id.value).is<number>(true));
  new Router({ ids: msgId }).publish(msgId<number>(1, 'tag'), 2);
  new chanmesh.Logger(ints, 'source', 7).info('text');
  new chanmesh.FaultRaiser(ints, 'source').raise(new Error('x'));
  new chanmesh.LogSink(ints, { id: 7 }).close();

  // @ts-expect-error a path in a router of integers
  ints.attachSender(scores);
  // @ts-expect-error a string in a router of integers
  ints.publish('/a', 1);
  // @ts-expect-error a string id is no path, though both hold strings
  router.attachReceiver(strId('/a'));
  // @ts-expect-error the default kind is the path
  new Router().attachReceiver(intId(1));
  // @ts-expect-error this id does not carry log records
  new chanmesh.Logger(router, 'source', scores);
}

export async function schemas() {
  const orders = pathId('/orders', { schema: z.object({ item: z.string() }) });
  typeOf(await router.attachReceiver(orders).recv()).is<{ item: string }>(true);
  // @ts-expect-error the schema says string
  router.publish(orders, { item: 1 });
  // @ts-expect-error the schema and the type argument disagree
  pathId<number>('/orders', { schema: z.string() });
}

export function policies() {
  new Router({ dispatch: byKey((score: Score) => score.home) }).publish(scores, { home: 1, away: 1 });
  new Router({ ids: strId, dispatch: roundRobin }).publish('name', 1);
  router.attachSender(scores, { dispatch: byKey((score) => score.home) });
  router.attachSender(scores, { dispatch: (score, receivers) => receivers[score.home] });
  // @ts-expect-error the key function wants another payload
  router.attachSender(scores, { dispatch: byKey((text: string) => text) });
  // @ts-expect-error an object is no key
  byKey((score: Score) => score);
}

export async function selecting() {
  const [games, names] = [router.attachReceiver(scores), router.attachReceiver<string>('/names')];
  const got = await select([games, names], { signal: AbortSignal.timeout(1) });
  typeOf(got.value).is<Score | string>(true);
  if (got.index === 0) typeOf(got.value).is<Score>(true);
  else typeOf(got.value).is<string>(true);
  const many = await select(['/a', '/b'].map((id) => router.attachReceiver<number>(id)));
  typeOf([many.index, many.value]).is<number[]>(true);
  // @ts-expect-error there are only two
  return got.index === 2;
}
