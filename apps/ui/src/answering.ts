import { type InspectedLink, inspectorOf } from '@chanmesh/proxy/extension';
import type { Router } from '@chanmesh/router';
import { readQuestion } from './explain-steps.js';
import { Explainer } from './explainer.js';

/** What a peer that asks is told: the message's whole way, only that its own link stops it, or nothing. */
export type Candour = 'all' | 'own link' | 'nothing';

type Rule = (from: InspectedLink) => Candour;

const rulesByRouter = new WeakMap<Router, Set<Rule>>();

/** Has a router answer `explain`, until the result is called. Of several rules, the most candid holds. */
export function answerPeers(router: Router, rule: Rule): () => void {
  const rules = rulesByRouter.get(router) ?? startAnswering(router);
  rules.add(rule);
  return () => void rules.delete(rule);
}

function startAnswering(router: Router): Set<Rule> {
  const rules = new Set<Rule>();
  const explainer = new Explainer(router);
  rulesByRouter.set(router, rules);
  inspectorOf(router).questions.answerer = (text, from, answer) => {
    const allowed = [...rules].map((rule) => rule(from));
    const question = allowed.some((candour) => candour !== 'nothing') ? readQuestion(text) : undefined;
    if (question)
      explainer.answer(question, from, allowed.includes('all'), (part) => answer(JSON.stringify(part)));
  };
  return rules;
}
