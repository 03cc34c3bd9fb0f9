import * as z from 'zod/mini';
import { type LinkReport, MAX_BEHIND, MAX_INTERVAL, MAX_NOTABLE, MAX_REPORTED_LINKS } from './report.js';

const amount = z.number().check(z.gte(0));
const rate = z.object({ messages: amount, bytes: amount });
const name = z.optional(z.string());
const link = z.object({
  number: amount,
  name,
  peer: z.object({ router: z.string().check(z.regex(/^[\w-]{1,64}$/)), name }),
  transport: z.string(),
  state: z.enum(['open', 'interrupted', 'closing']),
  mount: z.optional(z.string().check(z.startsWith('/'), z.maxLength(4096))),
  sent: rate,
  received: rate,
  backlog: z.optional(amount),
  slow: z.optional(z.boolean()),
});

/** Any peer can send on the reports' ids. */
export const reportSchema: z.ZodMiniType<LinkReport> = z.object({
  name,
  interval: amount.check(z.lte(MAX_INTERVAL)),
  omitted: amount,
  links: z.array(link).check(z.maxLength(MAX_REPORTED_LINKS)),
  behind: z.optional(z.array(link).check(z.maxLength(MAX_BEHIND))),
  notable: z.optional(z.array(link).check(z.maxLength(MAX_NOTABLE))),
  unnamed: z.optional(z.object({ interrupted: amount, sent: rate, received: rate })),
});
