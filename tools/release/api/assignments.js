// Writes the assignments that must compile if an export still serves the programs that were written against it.
import ts from 'typescript';
import { angled, CONSTRUCTOR } from './rewrite.js';

/** One line of TypeScript for each. `was` and `now` spell the export in the release and today. */
export function assignmentsFor({ symbol, isValue, was, now }, roles, rebinding) {
  return [
    ...(isValue ? ofValue(symbol, was, now) : []),
    ...(symbol.flags & ts.SymbolFlags.Type ? ofType(symbol, was, now, roles, rebinding) : []),
  ];
}

const assignment = (from, to, generics = '') => `void (${generics}(value: ${from}): ${to} => value);`;

function ofValue(symbol, was, now) {
  // `typeof` would also take an export that has become `export type`.
  const fromToday = (to) => `void ((): ${to} => ${now});`;
  if (!(symbol.flags & ts.SymbolFlags.Class)) return [fromToday(`typeof ${was}`)];
  const statics = fromToday(`Omit<typeof ${was}, 'prototype' | '${CONSTRUCTOR}'>`);
  return [statics, fromToday(`typeof ${was} extends { '${CONSTRUCTOR}': infer New } ? New : unknown`)];
}

function ofType(symbol, was, now, roles, rebinding) {
  const declaration = symbol.declarations.find((each) => each.typeParameters);
  const all = declaration?.typeParameters ?? [];
  const required = all.filter((parameter) => !parameter.default);
  const boundOf = ({ constraint }) => (constraint ? rebinding.textOf(constraint) : 'unknown');
  // The compiler cannot compare two computed types until it has their arguments, so those get the widest.
  const computed = declaration && ts.isTypeAliasDeclaration(declaration) && isComputed(declaration.type);
  // A program may give every type argument, or rely on the defaults.
  return (required.length < all.length ? [all, required] : [all]).flatMap((parameters) => {
    const generics = angled(parameters.map((each) => `${each.name.text} extends ${boundOf(each)}`));
    const given = angled(parameters.map((each) => (computed ? boundOf(each) : each.name.text)));
    const [released, current] = [was + given, now + given];
    const directions = {
      output: [current, released],
      input: [released, current],
      'partial input': [`Partial<${released}>`, `Partial<${current}>`],
    };
    return [...roles].map((role) => assignment(...directions[role], generics).replaceAll(/\s+/g, ' '));
  });
}

const isComputed = (type) => ts.isIndexedAccessTypeNode(type) || ts.isConditionalTypeNode(type);
