import { Rail } from 'rail-bus';
import { inspector, type Metrics } from 'rail-bus/inspect';

const panel = inspector({ name: 'spy', limit: 100, mask: ['iban'] });
new Rail().attach(panel);
new Rail<{ 'order.placed': { id: number } }>().attach(panel);

export const diagram: string = panel.graph();
export const metrics: Metrics = panel.metrics();
export const time: number | undefined = metrics.modules.billing?.time;
export const unmount: () => void = panel.mount(document.body, { theme: 'dark' });

// @ts-expect-error A selector is no element.
panel.mount('#inspector');
// @ts-expect-error There is no such theme.
panel.mount(document.body, { theme: 'pink' });
// @ts-expect-error `mask` is a list.
inspector({ mask: 'iban' });
// @ts-expect-error Only events are unheard.
export const unheard = metrics.modules.billing?.unheard;
