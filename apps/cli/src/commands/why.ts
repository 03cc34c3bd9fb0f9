import { meshNameOf } from '@chanmesh/proxy';
import { pathId, type Router } from '@chanmesh/router';
import { type DetailedExplanation, explainInDetail, sentencesOf } from '@chanmesh/ui/extension';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Exit, Failure, mistake } from '../failure.js';
import { note, print } from '../output/terminal.js';
import { asJson, asText } from '../output/values.js';
import { signalExitCode, stopping } from '../stopping.js';

const TIMEOUT = 10_000;
const HOW_TO_REVEAL =
  'Start a hub with --reveal (reveal: true in its file), or call revealLinks in a program.';

export async function run(args: Arguments): Promise<void> {
  if ((args.text('ids') ?? 'path') !== 'path') throw mistake('Routers explain only path ids.');
  const id = pathId(args.operands[1]!);
  if (id.isPattern) throw mistake(`Cannot follow the pattern ${id.value}. Give one id, such as /a/b.`);
  const timeout = args.duration('timeout') ?? TIMEOUT;

  await withClient(args, async (router, abandon) => {
    const self = meshNameOf(router);
    const whole = await ask(router as Router, id.value, timeout).catch((thrown: unknown) => {
      abandon();
      throw thrown;
    });
    const others = whole.steps.filter(({ meshName }) => meshName !== self);
    const explanation = { ...whole, steps: others.map((step) => ({ ...step, report: undefined })) };
    const report = (sentences: string[]): Promise<void> | undefined =>
      print(args.has('json') ? asJson({ id: id.value, ...explanation, sentences }) : sentences.join('\n'));

    // The command's own router has one link, and so one step. It tells only how the router at the URL responded.
    const [own] = whole.steps;
    if (own?.outcome === 'link-down')
      throw new Failure(Exit.noLink, 'The link was lost before an answer came.');
    if (own?.outcome === 'no-receiver') {
      await report([
        `The router at the URL has not asked for ${asText(id.value)}, so no receiver would get it.`,
      ]);
      note(`It does not reveal its links, and may know more than it says. ${HOW_TO_REVEAL}`);
      throw new Failure(Exit.failed);
    }
    if (!own?.answered)
      throw new Failure(Exit.noAnswer, `The router at the URL does not reveal its links. ${HOW_TO_REVEAL}`);

    const steps = explanation.steps.map((step) =>
      step.peer === self && step.link === own.router
        ? { ...step, link: `${step.link} (this command)` }
        : step,
    );
    await report(sentencesOf({ ...explanation, steps }));
    if (explanation.receivers === 0) throw new Failure(Exit.failed);
  });
}

async function ask(router: Router, id: string, timeout: number): Promise<DetailedExplanation> {
  const late = AbortSignal.timeout(timeout);
  try {
    return await explainInDetail(router, id, { signal: AbortSignal.any([stopping, late]) });
  } catch (thrown) {
    if (stopping.aborted) throw new Failure(signalExitCode());
    throw late.aborted ? new Failure(Exit.noAnswer, 'Timed out waiting for an answer (--timeout).') : thrown;
  }
}
