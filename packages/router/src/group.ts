/** Up to this many members, a search is quicker than a table. */
const FEW = 8;

/** A fixed list that many messages share as their audience. */
export class Group<Member> {
  static readonly EMPTY = new Group<never>([]);
  private places: Map<unknown, number> | undefined = undefined;

  constructor(readonly members: readonly Member[]) {}

  /** -1 if it is no member. */
  placeOf(member: unknown): number {
    const { members } = this;
    if (members.length <= FEW) return members.indexOf(member as Member);
    this.places ??= new Map(members.map((other, place) => [other, place]));
    return this.places.get(member) ?? -1;
  }

  /** The members that pass `test`: this same group if all do. */
  filter(test: (member: Member) => boolean): Group<Member> {
    const members = this.members.filter(test);
    if (members.length === this.members.length) return this;
    return members.length === 0 ? Group.EMPTY : new Group(members);
  }
}
