// Compiled, and never run.
import { dial } from '@chanmesh/node';
import { type Id, pathId, type PathKind, Router } from '@chanmesh/router';
import { call, defineCall } from '@chanmesh/rpc';
import { map, type Observable, of } from 'rxjs';

export async function program(): Promise<Observable<string>> {
  const router = new Router();
  const score: Id<number, PathKind> = pathId<number>('/score');
  // @ts-expect-error: the types are real, so a wrong payload does not compile.
  router.publish(score, 'text');
  await router.attachSender(score).sendAll(of(1));
  const link: AsyncDisposable = await dial(router, 'tcp://127.0.0.1:1');
  await link[Symbol.asyncDispose]();
  // @ts-expect-error: the result is a string.
  const length: number = await call(router, defineCall<number, string>('/spell'), 1);
  return router.observe(score).pipe(map((points) => points.toFixed(length)));
}
