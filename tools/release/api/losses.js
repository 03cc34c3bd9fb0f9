// Finds what assignability overlooks, such as an optional member or a last parameter that is gone.
import ts from 'typescript';
import { CONSTRUCTOR } from './rewrite.js';

/** Walks a released type beside today's. */
export class LossFinder {
  /** The pairs of types that are being compared further up. */
  #open = [];

  constructor(checker, release) {
    this.checker = checker;
    this.release = release;
  }

  /** Says what the export `now` lacks that `was` had. */
  inExport(was, now, isValue, roles) {
    const { checker } = this;
    const losses = [];
    if (isValue && now.flags & ts.SymbolFlags.Value) {
      losses.push(...this.inType(checker.getTypeOfSymbol(was), checker.getTypeOfSymbol(now), was.name, true));
    }
    if (was.flags & ts.SymbolFlags.Type && now.flags & ts.SymbolFlags.Type) {
      const types = [was, now].map((symbol) => checker.getDeclaredTypeOfSymbol(symbol));
      for (const role of roles) losses.push(...this.inType(...types, was.name, role === 'output'));
    }
    return [...new Set(losses)];
  }

  /** `ours` says whether we make the values, and programs call their functions. */
  inType(released, current, path, ours) {
    const [was, now] = [released, current].map(withoutNoInfer);
    if (was === now || this.#open.some((pair) => pair[0] === was && pair[1] === now)) return [];
    this.#open.push([was, now]);
    const losses = casesOf(was).flatMap((each) =>
      fewest(this.counterparts(each, now).map((other) => this.inObject(each, other, path, ours))),
    );
    this.#open.pop();
    return losses;
  }

  /** The cases of `now` that `was` may have become. If there is none, assignability has the say. */
  counterparts(was, now) {
    const cases = casesOf(now);
    const same = cases.filter((other) => genericOf(other) === genericOf(was));
    if (same.length > 0) return same;
    // A function that an option has come to accept is not what became of its object.
    const callable = (type) => type.getCallSignatures().length > 0;
    return cases.filter((other) => callable(other) === callable(was));
  }

  inObject(was, now, path, ours) {
    const { checker } = this;
    if (was === now) return [];
    if (isReference(was) && was.target === now.target) {
      const today = checker.getTypeArguments(now);
      return checker.getTypeArguments(was).flatMap((type, n) => (today[n] ? this.inType(type, today[n], path, ours) : []));
    }
    const members = new Map(now.getProperties().map((member) => [member.escapedName, member]));
    return [
      ...was.getProperties().flatMap((member) => this.inMember(member, members.get(member.escapedName), path, ours)),
      ...[ts.SignatureKind.Call, ts.SignatureKind.Construct].flatMap((kind) => {
        const overloads = checker.getSignaturesOfType(now, kind);
        return checker
          .getSignaturesOfType(was, kind)
          .flatMap((signature) => fewest(overloads.map((other) => this.inSignature(signature, other, path, ours))));
      }),
    ];
  }

  inMember(was, now, owner, ours) {
    const { checker } = this;
    if (was.name === 'prototype' || was.name === CONSTRUCTOR) return [];
    const path = `${owner}.${checker.symbolToString(was)}`;
    if (!now) return [`${path} is gone.`];
    if (!was.declarations?.some((node) => this.release.owns(node.getSourceFile().fileName))) return [];
    const frozen = ours && isReadonly(now) && !isReadonly(was) ? [`${path} has become read-only.`] : [];
    return [...frozen, ...this.inType(checker.getTypeOfSymbol(was), checker.getTypeOfSymbol(now), path, ours)];
  }

  inSignature(was, now, path, ours) {
    const { checker } = this;
    const losses = was.parameters.flatMap((parameter, n) => {
      const name = `${path}(${nameOf(parameter, n)})`;
      const today = now.parameters[n];
      if (!today) return now.parameters.some(isRest) ? [] : [`${name} is gone.`];
      if (isRest(parameter) !== isRest(today)) return [];
      return this.inPassed(checker.getTypeOfSymbol(parameter), checker.getTypeOfSymbol(today), name, !ours);
    });
    if (ours) {
      const isRequired = (parameter) => !isRest(parameter) && !checker.isOptionalParameter(parameter.valueDeclaration);
      const extra = now.parameters.slice(was.parameters.filter(isRequired).length).filter(isRequired);
      losses.push(...extra.map(({ name }) => `${path}(${name}) is now required.`), ...this.inTypeParameters(was, now, path));
    }
    return [...losses, ...this.inPassed(was.getReturnType(), now.getReturnType(), `${path}()`, ours)];
  }

  /** An argument or a result. Where there are overloads, the compiler takes a type parameter to fit anything. */
  inPassed(was, now, path, ours) {
    const [before, after] = [was, now].map(withoutNoInfer);
    if (!before.isTypeParameter()) return this.inType(was, now, path, ours);
    const cases = (after.isUnion() ? after.types : [after]).map(withoutNoInfer);
    const isOpen = ({ flags }) => (flags & (ts.TypeFlags.Instantiable | ts.TypeFlags.Any)) !== 0;
    const fits = ours ? cases.every(isOpen) : cases.some(isOpen) || after.flags & ts.TypeFlags.Unknown;
    return fits ? [] : [`${path} is no longer ${before.symbol.name}.`];
  }

  /** A program may spell out a function's type arguments, or rely on their defaults. */
  inTypeParameters({ typeParameters: was = [] }, { typeParameters: now = [] }, path) {
    const defaultOf = (parameter) => parameter?.getDefault();
    const added = now.slice(was.length).filter((parameter) => was.length > 0 && !defaultOf(parameter));
    const losses = added.map(({ symbol }) => `${path}<${symbol.name}> has no default.`);
    for (const [n, parameter] of was.entries()) {
      const name = `${path}<${parameter.symbol.name}>`;
      const place = now.findIndex(({ symbol }) => symbol.name === parameter.symbol.name);
      const [before, after] = [parameter, now[n]].map(defaultOf);
      if (!now[n]) losses.push(`${name} is gone.`);
      else if (place !== -1 && place !== n) losses.push(`${name} has moved.`);
      else if (before && !(after && this.isSameDefault(before, after))) losses.push(`${name} has lost its default.`);
    }
    return losses;
  }

  isSameDefault(was, now) {
    const { checker } = this;
    if (was.isTypeParameter() && now.isTypeParameter()) return true;
    return checker.isTypeAssignableTo(was, now) && checker.isTypeAssignableTo(now, was);
  }
}

/** The shortest list: the losses of the candidate that fits best. */
const fewest = (lists) => lists.toSorted((a, b) => a.length - b.length)[0] ?? [];

const withoutNoInfer = (type) => (type.flags & ts.TypeFlags.Substitution ? type.baseType : type);

/** The cases of a type that can have members. */
const casesOf = (type) =>
  (type.isUnion() ? type.types : [type]).flatMap((each) => {
    if (each.flags & ts.TypeFlags.Substitution) return casesOf(each.baseType);
    return each.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection) ? [each] : [];
  });

const isReference = (type) => (type.objectFlags & ts.ObjectFlags.Reference) !== 0;
const genericOf = (type) => (isReference(type) ? type.target : type);
const isRest = (parameter) => parameter.valueDeclaration?.dotDotDotToken !== undefined;
const nameOf = (parameter, n) => (parameter.name.startsWith('__') ? `parameter ${n + 1}` : parameter.name);

const isReadonly = ({ flags, declarations = [] }) =>
  (flags & ts.SymbolFlags.Accessor) === ts.SymbolFlags.GetAccessor ||
  declarations.some((node) => ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Readonly);
