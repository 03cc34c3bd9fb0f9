import { fixture, type Scene } from './scene.js';

export const FATES = ['dead', 'frozen'] as const;
export type Fate = (typeof FATES)[number];

interface Settings {
  /** It dials each of these. */
  readonly urls?: readonly string[];
  readonly listens?: boolean;
  /** Gives it one more link, behind which its ids are used. */
  readonly relays?: boolean;
  /** It wants `ROOT/in/*`, and keeps publishing on `ROOT/out0` to `ROOT/out16`. */
  readonly root: string;
  readonly options?: object;
}

/** A router named "doomed", in a process of its own. */
export async function startDoomedPeer(scene: Scene, settings: Settings) {
  const { first, child, stop } = await scene.start(fixture('doomed-peer.js'), JSON.stringify(settings));
  return {
    url: first,
    async becomes(fate: Fate) {
      if (fate === 'dead') await stop('SIGKILL');
      else child.kill('SIGSTOP');
    },
  };
}
