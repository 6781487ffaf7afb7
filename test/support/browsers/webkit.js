/** WebKitGTK's MiniBrowser over WebDriver, on a display of its own. It has no update checks and no telemetry. */
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../machine.js';
import { webkitDriverPath, xvfbPath } from '../programs.js';
import { launchConfined } from './confine.js';

const START_TIME = 60_000;

/** The driver may call a navigation done before the page's scripts have run. */
const LOADED = `new Promise((resolve) => document.readyState === 'complete' ? resolve() : addEventListener('load', resolve))`;

async function call(method, url, body) {
  const response = await fetch(url, { method, body: body && JSON.stringify(body) });
  const { value } = await response.json();
  if (!response.ok) throw new Error(`${method} ${url}: ${value.error} ${value.message}`);
  return value;
}

/** The driver prints nothing when it is ready. */
async function untilListening(url) {
  for (const began = Date.now(); ; await sleep(50)) {
    try {
      return await call('GET', `${url}/status`);
    } catch (cause) {
      if (Date.now() - began > START_TIME) throw new Error("WebKit's driver did not start", { cause });
    }
  }
}

/** It has one page at a time: `open` replaces the last. */
export const launchWebKit = () =>
  launchConfined('webkit', async ({ proxyPort, start }) => {
    // That leaves the abstract socket, which needs no file.
    const args = ['-displayfd', '1', '-nolisten', 'tcp', '-nolisten', 'unix'];
    const display = await start(xvfbPath(), args, {}, /^(\d+)\n/m);
    const port = await freePort();
    const env = { DISPLAY: `:${display}`, WEBKIT_DISABLE_COMPOSITING_MODE: '1', GSETTINGS_BACKEND: 'memory' };
    await start(webkitDriverPath(), [`--port=${port}`, '--host=127.0.0.1'], env);
    const driver = `http://127.0.0.1:${port}`;
    await untilListening(driver);

    const through = `127.0.0.1:${proxyPort}`;
    const proxy = { proxyType: 'manual', httpProxy: through, sslProxy: through, noProxy: ['127.0.0.1'] };
    const alwaysMatch = { proxy, timeouts: { script: 170_000 } };
    const { sessionId, capabilities } = await call('POST', `${driver}/session`, { capabilities: { alwaysMatch } });
    const send = (path, body) => call('POST', `${driver}/session/${sessionId}/${path}`, body);

    async function open(url) {
      await send('url', { url });
      return {
        run: (expression) =>
          send('execute/async', { script: `${LOADED}.then(() => ${expression}).then(arguments[0])`, args: [] }),
        close: () => send('url', { url: 'about:blank' }),
      };
    }
    return { version: capabilities.browserVersion, open };
  });
