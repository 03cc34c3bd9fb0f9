import { Router } from '@chanmesh/router';
import { revealLinks } from '@chanmesh/ui';
import type { ChildSetup, JobResult } from '../contract.js';

// The channel to the parent closes however the parent ends, even by SIGKILL.
process.on('disconnect', () => process.exit());
if (!process.connected) process.exit();

export const setup = JSON.parse(process.argv[2]!) as ChildSetup;
export const router = new Router({ name: setup.name });
if (setup.live) revealLinks(router, { interval: 500 });

/** Joins the worker pool, whose ids this router sees under `prefix`. */
export function startWorker(prefix: string): void {
  router.subscribe<number>(`${prefix}/jobs/todo`, (job) => {
    router.publish<JobResult>(`${prefix}/jobs/done`, { job, worker: setup.name });
  });
}

/** Tells the parent where to dial. Nothing else passes between the processes outside the mesh. */
export function announce(url: string): void {
  process.send!(url, () => undefined);
}
