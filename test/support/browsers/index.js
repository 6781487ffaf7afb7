/**
 * Three browser engines behind the little that they have in common. `launch()` gives `{ version, open(url), close() }`,
 * and `open` gives a page with `evaluate(fn, argument)` and `close()`. The argument and the result must be JSON.
 * Nothing that they send leaves loopback.
 */
import { launchBrowser } from '../browser.js';
import { firefoxPath, webkitDriverPath, xvfbPath } from '../programs.js';
import { launchFirefox } from './firefox.js';
import { launchWebKit } from './webkit.js';

async function launchChromium() {
  const browser = await launchBrowser();
  return {
    version: browser.version(),
    async open(url) {
      const page = await browser.newPage();
      await page.goto(url);
      return { run: (expression) => page.evaluate(expression), close: () => page.close() };
    },
    close: () => browser.close(),
  };
}

/** Drivers differ in how they pass values and errors, so both are passed as text. */
const expressionOf = (
  fn,
  argument,
) => `(async () => (${fn})(...JSON.parse(${JSON.stringify(JSON.stringify([argument]))})))().then(
  (value) => JSON.stringify({ value }),
  (error) => JSON.stringify({ error: String(error) + '\\n' + error?.stack }))`;

const browserOf = (name, start) => ({
  name,
  async launch() {
    const browser = await start();
    async function open(url) {
      const { run, close } = await browser.open(url);
      async function evaluate(fn, argument) {
        const { value, error } = JSON.parse(await run(expressionOf(fn, argument)));
        if (error) throw new Error(`In ${name}: ${error}`);
        return value;
      }
      return { evaluate, close };
    }
    return { ...browser, open };
  },
});

export const CHROMIUM = browserOf('Chromium', launchChromium);
export const FIREFOX = browserOf('Firefox', launchFirefox);
export const WEBKIT = browserOf('WebKit', launchWebKit);

/** Call it at the top of a test file, where no timeout runs. */
export const installBrowsers = () => [firefoxPath, webkitDriverPath, xvfbPath].forEach((find) => find());
