// A transport supplies Targets to `dialTargets`, and Connections to an `Acceptor`. Time comes from the router's clock.
export { Acceptor } from './acceptor.js';
export { dialTargets } from './dialler.js';
export type { Target } from './target.js';
export { invalidUrl, parseUrl, publicUrl, urlList } from './url.js';
