// Static imports, because Deno wants read permission for dynamic ones.
import * as server from 'rail-bus';
import * as portable from '../../dist/rail.esm.js';
import { runCases } from '../core/cases/index.js';

const [first, second] = [await runCases(server), await runCases(portable)];
const failed = [...first.failed, ...second.failed];
console.log(
  JSON.stringify({ passed: Math.min(first.passed, second.passed), failed, structuredClone: typeof structuredClone }),
);
