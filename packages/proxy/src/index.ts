export { connect, type ConnectOptions } from './connect.js';
export { linksOf, type LinkStatus, meshNameOf } from './link-status.js';
export type { PeerOptions } from './mesh/options.js';
export type { Filter } from './policy/filter.js';
export { globFilter, type GlobFilterOptions, type GlobRules } from './policy/glob-filter.js';
export { mount } from './policy/mount.js';
export type { Translator } from './policy/translator.js';
export * from './remote/index.js';
