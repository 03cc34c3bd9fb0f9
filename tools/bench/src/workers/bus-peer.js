/** Loads a module of `peers/bus`. One without a `nameOf` spells ids as paths. */
export async function loadBusPeer(peer) {
  return { nameOf: (path) => path, ...(await import(`../peers/bus/${peer}.js`)) };
}
