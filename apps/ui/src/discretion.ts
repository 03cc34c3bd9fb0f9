// A router's links are named by its report. Whom a filter or mount keeps that from is not told them by an explanation either.
import { type Id, pathId } from '@chanmesh/router';
import { type DetailedExplanation, type DetailedStep, isObstacle } from './explain-steps.js';

/** An explanation as it is once it has crossed a link, where `rename` gives the new id of a report, if that crosses too. */
export function acrossLink(
  { receivers, steps, omitted }: DetailedExplanation,
  rename: (report: Id) => Id | undefined,
): DetailedExplanation {
  const reports = new Map(
    [...new Set(steps.map(({ report }) => report))].map((report) => [report, renamed(report, rename)]),
  );
  return {
    receivers,
    steps: steps.flatMap((step) => {
      const report = reports.get(step.report);
      return report === undefined ? discreetly(step) : { ...step, report };
    }),
    omitted: [...reports.values()].includes(undefined) ? 0 : omitted,
  };
}

function renamed(report: string | undefined, rename: (report: Id) => Id | undefined): string | undefined {
  try {
    const id = report === undefined ? undefined : pathId(report);
    return id && !id.isPattern ? rename(id)?.toString() : undefined;
  } catch {
    return undefined; // a peer has sent something that is no path
  }
}

/** The link that the question came by, and a peer that has answered for itself, are known to the asker anyway. */
function discreetly(given: DetailedStep): DetailedStep[] {
  const step = { ...given, report: undefined };
  if (step.direction !== 'outward' || step.answered) return [step];
  const matters = step.outcome === 'forwarded' || isObstacle(step);
  return matters ? [{ ...step, link: undefined, peer: undefined, mount: undefined }] : [];
}
