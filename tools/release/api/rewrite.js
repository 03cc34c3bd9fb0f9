// Rewrites declarations so that assignability between a release's and today's means that no program breaks.
import ts from 'typescript';
import { original, typeNameOf } from './program.js';

/** The static member in which a released class has its constructor. */
export const CONSTRUCTOR = 'new';

/** The compiler lets a method narrow its parameters, but not a property that is a function. */
export function withStrictMethods(file) {
  return print(file, (node, textOf) => methodAsProperty(node, textOf));
}

/**
 * A released file, as a program that was written against it sees it today. Wherever it names an exported type, it
 * means today's type of that name, which `todays` spells. So each export is judged once, by itself. Its classes lose
 * their private members, which would make them unlike any other.
 */
export class Rebinding {
  constructor(checker, todays) {
    this.checker = checker;
    this.todays = todays;
  }

  textOf(node) {
    return print(node, (each, textOf) => this.replace(each, textOf));
  }

  replace(node, textOf) {
    if (ts.isClassElement(node) && isHidden(node)) return '';
    if (ts.isConstructorDeclaration(node)) return this.constructorAsProperty(node, textOf);
    const name = typeNameOf(node);
    const today = name && this.todays.get(original(this.checker, this.checker.getSymbolAtLocation(name)));
    return today ? today + angled(node.typeArguments?.map(textOf)) : methodAsProperty(node, textOf);
  }

  /** The compiler is as lax with constructors as with methods. */
  constructorAsProperty(node, textOf) {
    const { members, typeParameters } = node.parent;
    const overloads = members.filter((member) => ts.isConstructorDeclaration(member) && !isHidden(member));
    const generics = angled(typeParameters?.map((each) => textOf(each).replace(/^((in|out) )+/, '')));
    const self = this.todays.get(this.checker.getSymbolAtLocation(node.parent.name)) ?? node.parent.name.text;
    const made = self + angled(typeParameters?.map((each) => each.name.text));
    const signatures = overloads.map((each) => `new ${generics}(${each.parameters.map(textOf).join(', ')}): ${made};`);
    const itself = `constructor(${node.parameters.map(textOf).join(', ')});`;
    return node === overloads.at(-1) ? `${itself} static '${CONSTRUCTOR}': { ${signatures.join(' ')} };` : itself;
  }
}

export const angled = (items) => (items?.length ? `<${items.join(', ')}>` : '');

const hasModifier = (node, flags) => (ts.getCombinedModifierFlags(node) & flags) !== 0;
const isHidden = (member) =>
  hasModifier(member, ts.ModifierFlags.Private) || (member.name !== undefined && ts.isPrivateIdentifier(member.name));
const isMethod = (node) => ts.isMethodSignature(node) || ts.isMethodDeclaration(node);

/** The first overload becomes the property, with all of the signatures, and the others nothing. */
function methodAsProperty(node, textOf) {
  if (!isMethod(node)) return undefined;
  const headOf = (method) => [...(method.modifiers ?? []), method.name].map((part) => part.getText()).join(' ');
  const overloads = node.parent.members.filter((member) => isMethod(member) && headOf(member) === headOf(node));
  if (node !== overloads[0]) return '';
  const signatures = overloads.map(
    ({ typeParameters, parameters, type }) =>
      `${angled(typeParameters?.map(textOf))}(${parameters.map(textOf).join(', ')}): ${type ? textOf(type) : 'any'};`,
  );
  return `${headOf(node)}${node.questionToken ? '?' : ''}: { ${signatures.join(' ')} };`;
}

/** The text of a node, with each part for which `replace` gives a text replaced. */
function print(top, replace) {
  const { text } = top.getSourceFile();
  const textOf = (node) => {
    const replacement = replace(node, textOf);
    if (replacement !== undefined) return replacement;
    let [printed, position] = ['', node.getStart()];
    ts.forEachChild(node, (child) => {
      printed += text.slice(position, child.getStart()) + textOf(child);
      position = child.end;
    });
    return printed + text.slice(position, node.end);
  };
  return textOf(top);
}
