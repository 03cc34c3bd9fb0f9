export interface Release {
  readonly version: string;
  /** The built checkout. Its `entries.js` has a namespace for each entry point, and `entries.cjs` is that for jest. */
  readonly folder: string;
}

/** Every release, built now unless the cache has it. */
export function builtReleases(): Release[];
