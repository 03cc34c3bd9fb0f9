import type { Id } from '@chanmesh/router';
import type { RouterPort } from '@chanmesh/router/extension';
import type { Runtime } from '../../changes/runtime.js';
import { type Extent, overlap } from '../../policy/extent.js';
import { Loss, Status } from '../../wire/ops.js';
import type { Barriers, Onward } from './barriers.js';
import type { BusLink } from './bus-link.js';
import type { Demand } from './demand.js';
import type { Forwarder } from './forwarder.js';
import type { Gaps } from './gaps.js';
import type { CopyFilter } from './inbound.js';
import { among, idNamed, type Leftover } from './leftover.js';
import type { Routes } from './routes.js';
import type { Writer } from './writer.js';

/** What a router has in either role, and keeps when it changes from one to the other. */
export interface Tables {
  readonly runtime: Runtime;
  readonly port: RouterPort;
  readonly links: ReadonlySet<BusLink>;
  readonly routes: Routes;
  readonly demand: Demand;
  readonly forwarder: Forwarder;
  readonly writer: Writer;
  readonly gaps: Gaps;
  readonly barriers: Barriers;
}

/** How a link has ended. */
export interface Ending {
  /** Whether it did not close in good order. */
  readonly failed: boolean;
  /** Whether it took batches until then. */
  readonly wasOpen: boolean;
  /** Whether receivers must be told of what may not have come by it. */
  readonly tellsReceivers: boolean;
  readonly leftovers: readonly Leftover[];
}

/** What a leaf and a relay do differently. */
export interface Role extends Onward {
  readonly relays: boolean;
  /** Present while a message can come twice. */
  readonly copyFilter: CopyFilter | undefined;
  /** The link is about to greet its peer. */
  add(link: BusLink): void;
  onPresence(link: BusLink): void;
  /** Whether a receiver of `id` may lie behind the link; with `calls`, a server. */
  mayWant(link: BusLink, id: Id, calls: boolean): boolean;
  /** The link is over. It answers for the leftovers, and clears the link's interests. */
  remove(link: BusLink, ending: Ending): void;
  /** The router is closing, and nothing more will be published here. */
  finishPublishing(): void;
  /** The router has closed, or taken another role. */
  stop(): void;
}

/** Lets go of what was left for a link, and reports to their publishers the messages on ids that were `missed`. */
export function writeOff(
  port: Pick<RouterPort, 'dropped' | 'kind'>,
  { link, status }: BusLink,
  { failed, leftovers }: Pick<Ending, 'failed' | 'leftovers'>,
  missed: readonly Extent[],
): void {
  const isLost = (name: string): boolean => {
    const id = idNamed(port.kind, name);
    return missed.some((extent) => overlap(extent, id));
  };
  for (const leftover of leftovers) {
    const { receipt } = leftover;
    if (leftover.reached !== 'arrived' || (failed && status.peerSays(Status.relay))) {
      // Many links may share one long backlog, so that case must cost nothing for each message.
      const { places, names } = missed.includes('any') ? leftover : among(leftover, isLost);
      receipt.fail({ reason: Loss.cutOff, only: places, link: link.title });
      port.dropped(names.length);
    }
    receipt.release('parked', []);
  }
}
