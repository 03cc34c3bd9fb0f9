// Works out which way the values of each type travel, since that decides how the type may change.
import ts from 'typescript';
import { original, typeNameOf } from './program.js';

/** Programs pass these back to us, but get them only from us. So they may gain members, as classes may. */
const HANDLES = ['Candidate', 'IdKind', 'Receiver'];
/** Programs get these too, but a new case is no break. */
const OPEN_UNIONS = ['ErrorCode'];

/**
 * The roles of each named type that the `exported` symbols lead to.
 * - `output`: we make its values, so it may gain members and lose cases.
 * - `input`: programs make them, so it may gain cases and optional members.
 * - `partial input`: programs make a `Partial` of it, so it may gain any members.
 */
export function findRoles(checker, release, exported) {
  const roles = new Map();

  function visitSymbol(symbol, given) {
    const ours = symbol.flags & ts.SymbolFlags.Class || HANDLES.includes(symbol.name);
    const role = ours ? 'output' : OPEN_UNIONS.includes(symbol.name) ? 'input' : given;
    if (!roles.has(symbol)) roles.set(symbol, new Set());
    if (roles.get(symbol).has(role)) return;
    roles.get(symbol).add(role);
    for (const declaration of symbol.declarations ?? []) {
      if (release.owns(declaration.getSourceFile().fileName)) visit(declaration, whole(role));
    }
  }

  function visit(node, role) {
    if (ts.isTypeParameterDeclaration(node)) {
      // A default stands wherever the parameter does, and a program's type argument must meet the constraint.
      if (node.default) visit(node.default, role);
      if (node.constraint) visit(node.constraint, 'input');
      return;
    }
    if (ts.isParameter(node)) return node.type && visit(node.type, role === 'output' ? 'input' : 'output');
    const name = ts.isExpressionWithTypeArguments(node) ? node.expression : typeNameOf(node);
    const symbol = name && original(checker, checker.getSymbolAtLocation(name));
    if (symbol && !(symbol.flags & ts.SymbolFlags.TypeParameter)) visitSymbol(symbol, role);
    const inner = symbol?.name === 'Partial' && role === 'input' ? 'partial input' : whole(role);
    ts.forEachChild(node, (child) => void visit(child, inner));
  }

  for (const symbol of exported) if (symbol.flags & ts.SymbolFlags.Value) visitSymbol(symbol, 'output');
  // No function takes these, so they describe what programs are sent.
  for (const symbol of exported.filter((each) => !roles.has(each))) visitSymbol(symbol, 'output');
  return roles;
}

const whole = (role) => (role === 'partial input' ? 'input' : role);
