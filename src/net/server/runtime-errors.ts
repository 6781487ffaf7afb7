/**
 * Tells a `TypeError` or `RangeError` that the application threw on purpose from one that the JavaScript engine, Node or
 * a library threw. The engine does not mark its errors, so this goes by where an error was thrown and by its wording.
 */

/** Classes that an application throws on purpose too. A subclass is always the application's own. */
const AMBIGUOUS_CLASS = /^(Type|Range|Syntax|URI)Error$/;
const RUNTIME_CLASS = /^(Reference|Eval|Assertion)Error$/;

/** A stack frame in a built-in function, in the runtime's own modules, or in a library. */
const FOREIGN_FRAME =
  /(\(|at )(<anonymous>|native|unknown)(:\d+)*\)?$|(\(|at )(node|bun|ext):|\(internal\/|node_modules[\\/]/;

/** Node's native code sets these codes, and leaves no frame of its own. */
const NODE_CODE = /^ERR_(INVALID|MISSING|OUT_OF|ILLEGAL|CONSTRUCT|BUFFER|STRING|CRYPTO|OSSL)_/;

/** What V8 and JavaScriptCore say when an operator or statement fails, in which case the top frame is the caller's. */
const ENGINE_WORDING = [
  /^Cannot (read|set|destructure|delete|define|redefine|create|add|assign to read only|access invalid) (private |propert)/,
  /^Cannot (write private|convert .* to (a |an )?(object|primitive|string|number|BigInt)|mix BigInt|use 'in' operator)/,
  /^Cannot (perform .* on a (proxy|detached)|initialize .* twice|spread|call constructor)/,
  / is not (a function|a constructor|iterable|async iterable|an object|a symbol|callable|extensible)\b/,
  /^(Assignment to constant|Right.hand side of|Class (constructor|extends|static)|Constructor \S+ requires)/,
  /^(Receiver must be|Derived constructor|Super constructor|Spread syntax requires|Found non-callable|Illegal invocation)/,
  /^(Maximum call stack|Maximum BigInt|Division by zero$|BigInts? |Chaining cycle|Result of the Symbol|Function has non-object)/,
  /^(Cannot create proxy|(Exponent|undefined) must be (positive|non-negative)|Negative exponent)/,
  /^Invalid (array|string|typed array|array buffer) length|^Invalid regular expression/,
  /^'\w+' on proxy|^'[^']+' was defined without a [gs]etter|^Private method '|^'caller', 'callee'/,
  /\((evaluating|near) '|^Attempted to (assign|redefine)|^No default value$|^JSON(\.| Parse)|^fetch failed$|^terminated$/,
];

export function isRuntimeError(error: any): boolean {
  const className = `${error.constructor?.name}`;
  if (!AMBIGUOUS_CLASS.test(className)) return RUNTIME_CLASS.test(className);
  if (NODE_CODE.test(`${error.code}`)) return true;
  const message = `${error.message}`;
  // The message is left out, because it may contain a client's text that looks like a stack frame.
  const topFrame = /^\s+at .*/m.exec(`${error.stack}`.replace(message, ''))?.[0];
  const wording = message.slice(0, 1000);
  return !topFrame || FOREIGN_FRAME.test(topFrame) || ENGINE_WORDING.some((pattern) => pattern.test(wording));
}
