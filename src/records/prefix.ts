import { checkOption } from '../util/option-checks.js';

/** A prefix with a wildcard could not be matched exactly, and one under `rail.` would be hidden from `**` and peers. */
export function checkPrefix(prefix: unknown): void {
  checkOption(
    typeof prefix === 'string' && /^(?!rail([.:]|$))[^*{}.:]+([.:][^*{}.:]+)*$/.test(prefix),
    'prefix',
    "an event name without wildcards, outside 'rail'",
  );
}
