/** The details of the selected event. */
import type { RecordedCall, RecordedEvent } from '../event-store.js';
import type { PreviewLine } from '../value-preview.js';
import { h, type VirtualChild, type VirtualElement } from './dom.js';
import { clock, duration, note, number } from './format.js';
import { statusOf } from './list.js';
import type { PanelUpdate } from './state.js';

const MAX_LINKS = 12;
const VERBS = { emit: 'Emitted', emitAsync: 'Emitted and awaited', request: 'Requested' };

const section = (title: string, ...content: VirtualChild[]): VirtualElement =>
  h('div', { role: 'group', 'aria-label': title }, h('h3', {}, title), ...content);

function linesView(lines: PreviewLine[]): VirtualElement {
  // The heading `Object` adds nothing, so it is left out.
  const skipped = lines.length > 1 && lines[0]!.text === 'Object' ? 1 : 0;
  const line = ({ depth, field, text, kind }: PreviewLine): VirtualElement =>
    h('div', { '--indent': depth - skipped }, field && `${field}: `, h('span', { class: kind }, text));
  return h('div', { class: 'data' }, ...lines.slice(skipped).map(line));
}

const callView = ({ module, time, error }: RecordedCall, total: number): VirtualElement =>
  h(
    'div',
    { class: error === undefined ? 'call' : 'call failed' },
    h('span', { class: 'module' }, module),
    h('span', { class: 'bar', '--share': total && (time ?? 0) / total }),
    h('span', { class: 'time' }, time === undefined ? 'running' : duration(time)),
    error !== undefined && h('span', { class: 'error' }, error),
  );

export function detailView(
  entry: RecordedEvent | undefined,
  timeline: RecordedEvent[],
  update: PanelUpdate,
): VirtualElement {
  const frame = (...content: VirtualChild[]): VirtualElement =>
    h('section', { class: 'detail', tabindex: 0, 'aria-label': 'Selected event' }, ...content);
  if (!entry) return frame(note('Select an event to see its data, its cause and who handled it.'));

  const links = (entries: RecordedEvent[]): VirtualElement => {
    const button = (selected: RecordedEvent): VirtualElement => {
      const onclick = ({ currentTarget }: MouseEvent): void => {
        // The redraw removes this button, so the keyboard focus moves to the section first.
        (currentTarget as Element).closest('section')!.focus();
        update({ selected });
      };
      return h('button', { type: 'button', class: 'link', onclick }, selected.event);
    };
    const more = entries.length - MAX_LINKS;
    const buttons = entries.slice(0, MAX_LINKS).map(button);
    return h('div', { class: 'links' }, ...buttons, more > 0 && `and ${number(more)} more`);
  };

  const { calls, callCount, cause, error } = entry;
  const effects = timeline.filter((other) => other.cause === entry);
  return frame(
    h('h2', { class: statusOf(entry) }, entry.event),
    h('p', { class: 'facts' }, `${VERBS[entry.kind]} by `, h('b', {}, entry.emitter), ` at ${clock(entry.timestamp)}`),
    error !== undefined && !calls.some((call) => call.error === error) && h('p', { class: 'error' }, error),
    !!cause && section('Caused by', links([cause])),
    section(
      'Handled by',
      ...calls.map((call) => callView(call, entry.time)),
      callCount > calls.length && `and ${number(callCount - calls.length)} more`,
      !callCount && h('p', { class: 'facts' }, 'Nobody heard this event.'),
    ),
    effects.length > 0 && section('Led to', links(effects)),
    entry.data.length > 0 && section('Data', linesView(entry.data)),
    entry.shared.length > 0 &&
      section(
        'Passed by reference',
        linesView(entry.shared.map(({ path, type }) => ({ depth: 0, field: path, text: type, kind: 'type' }))),
      ),
    entry.context.length > 0 && section('Context', linesView(entry.context)),
  );
}
