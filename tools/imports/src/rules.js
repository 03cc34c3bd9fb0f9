/** The most files of one folder that may import each other in a ring. */
export const MAX_RING = 3;

/** For a folder, its floors from the lowest up. A floor may import only those before it; files beside them, any. */
export const FLOORS = {
  'packages/proxy/src': [
    'wire',
    'credit',
    'changes',
    'policy',
    'routing',
    'channels',
    'bus',
    'state',
    'listing',
    'inspection',
    'peer',
    'remote',
    'bridging',
  ],
  'packages/proxy/src/bus': ['shared', 'leaf', 'relay', 'compat'],
};
