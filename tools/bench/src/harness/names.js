/** Whether a contender runs chanmesh: `chanmesh…`, or one size of a set-up, such as `500-clients`. */
export const isOurs = (name) => /^(chanmesh|\d+-)/.test(name);

/** The name of the same contender when it runs a release. */
export const twinOf = (name) =>
  name.startsWith('chanmesh') ? name.replace('chanmesh', 'released') : `released-${name}`;
