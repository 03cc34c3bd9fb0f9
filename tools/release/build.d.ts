export interface Release {
  readonly version: string;
  /** The short hash. Two releases can have one version. */
  readonly commit: string;
  /** The latest version of the mesh protocol that it speaks. */
  readonly protocol: number;
  /** The built checkout. Its `entries.js` has a namespace for each entry point, and `entries.cjs` is that for jest. */
  readonly folder: string;
}

/** Every release, built now unless the cache has it. */
export function builtReleases(): Release[];
