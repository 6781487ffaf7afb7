/**
 * Whether the inspector's panel stays responsive in Chromium at 10,000 events a second. A timer emits whatever the
 * clock says is due, for three seconds, while the panel is on show. The figure is the 99th percentile of the time
 * between frames; the baseline is the same page with no inspector.
 */
import { launchBrowser, serveFiles } from '../../test/support/browser.js';

const PAGE = `<!doctype html><div style="height: 600px"></div>
  <script src="/dist/rail.umd.min.js"></script><script src="/dist/rail.inspect.umd.min.js"></script>`;

async function flood(inspected) {
  const TOTAL = 30_000;
  const rail = new RailJS.Rail();
  const panel = RailJS.inspector();
  if (inspected) {
    rail.attach(panel);
    panel.mount(document.querySelector('div'));
  }
  let heard = 0;
  rail.on('order.*', () => void heard++, 'counter');

  const frames = [];
  requestAnimationFrame(function frame() {
    frames.push(performance.now());
    requestAnimationFrame(frame);
  });
  const start = performance.now();
  for (let id = 0; id < TOTAL;) {
    await new Promise((resolve) => setTimeout(resolve));
    for (const due = Math.min(TOTAL, (performance.now() - start) * 10); id < due; id++) {
      rail.emit(`order.${id % 20}`, { id, customer: { name: `Customer ${id}`, token: 'secret' }, items: [1, 2, 3] });
    }
  }
  if (heard !== TOTAL || (inspected && panel.metrics().modules.counter.calls !== TOTAL))
    throw new Error('Events were lost');
  const gaps = frames.slice(1).map((time, index) => time - frames[index]);
  return gaps.sort((a, b) => a - b)[Math.floor(gaps.length * 0.99)];
}

export default async ({ wants, measure }) => {
  const name = 'inspector: time between frames at 10,000 events/s, p99';
  if (!wants(name)) return;
  const [browser, site] = await Promise.all([launchBrowser(), serveFiles({ '/': PAGE })]);
  const round = (inspected) => async () => {
    const page = await browser.newPage();
    await page.goto(site.url);
    return page.evaluate(flood, inspected).finally(() => page.close());
  };
  try {
    const contenders = { 'with the panel': round(true), 'no inspector': round(false) };
    await measure({ name, unit: 'ms', baseline: 'no inspector', atMost: 50, contenders });
  } finally {
    await Promise.all([browser.close(), site.close()]);
  }
};
