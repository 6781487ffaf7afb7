import { checkOption } from '../util/option-checks.js';

/** No pattern could name a segment that is a wildcard, and `rail.` is hidden from catch-all listeners and peers. */
export function checkPrefix(prefix: unknown): void {
  checkOption(
    typeof prefix === 'string' && /^(?!rail([.:]|$))[^*{}.:]+([.:][^*{}.:]+)*$/.test(prefix),
    'prefix',
    "an event name without wildcards, outside 'rail'",
  );
}
