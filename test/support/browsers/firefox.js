/** Firefox as Debian ships it, over WebDriver BiDi. Playwright drives only a build of its own. */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { WebSocket } from 'ws';
import { firefoxPath } from '../programs.js';
import { launchConfined } from './confine.js';

const OFF = [
  'app.normandy.enabled',
  'app.update.auto',
  'browser.newtabpage.enabled',
  'browser.region.update.enabled',
  'browser.safebrowsing.downloads.enabled',
  'browser.safebrowsing.malware.enabled',
  'browser.safebrowsing.phishing.enabled',
  'browser.search.update',
  'datareporting.healthreport.uploadEnabled',
  'datareporting.policy.dataSubmissionEnabled',
  'datareporting.usage.uploadEnabled',
  'dom.push.connection.enabled',
  'extensions.getAddons.cache.enabled',
  'extensions.systemAddon.update.enabled',
  'extensions.update.enabled',
  'media.gmp-manager.updateEnabled',
  'network.captive-portal-service.enabled',
  'network.connectivity-service.enabled',
  'toolkit.telemetry.enabled',
  'toolkit.telemetry.unified',
  // These settings stop Firefox from bypassing the proxy.
  'network.proxy.allow_bypass',
  'network.proxy.failover_direct',
  // These settings turn off features that would distort a benchmark.
  'dom.ipc.processPriorityManager.enabled',
  'javascript.options.asyncstack',
  'privacy.reduceTimerPrecision',
  // Spare processes only slow the start.
  'dom.ipc.processPrelaunch.enabled',
];

const preferencesOf = (proxyPort) => ({
  ...Object.fromEntries(OFF.map((name) => [name, false])),
  'app.update.disabledForTesting': true,
  'browser.region.network.url': '',
  'services.settings.server': 'data:,#remote-settings-dummy/v1',
  'network.dns.disabled': true,
  'network.trr.mode': 5,
  // Loopback is never proxied.
  'network.proxy.type': 1,
  'network.proxy.http': '127.0.0.1',
  'network.proxy.http_port': proxyPort,
  'network.proxy.ssl': '127.0.0.1',
  'network.proxy.ssl_port': proxyPort,
});

/** Returns a function that sends a command, and resolves with its result. */
async function connect(url) {
  const socket = new WebSocket(url);
  const waiting = new Map();
  let sequence = 0;
  await once(socket, 'open');
  socket.on('message', (text) => {
    const message = JSON.parse(text);
    waiting.get(message.id)?.(message);
    waiting.delete(message.id);
  });
  socket.on('error', () => {});
  const closed = new Promise((resolve) => socket.on('close', () => resolve({ error: 'Firefox has ended' })));
  return async (method, params = {}) => {
    const id = ++sequence;
    socket.send(JSON.stringify({ id, method, params }));
    const {
      result,
      error,
      message = '',
    } = await Promise.race([new Promise((resolve) => waiting.set(id, resolve)), closed]);
    if (error) throw new Error(`${method}: ${error} ${message}`);
    return result;
  };
}

export const launchFirefox = () =>
  launchConfined('firefox', async ({ home, proxyPort, start }) => {
    const lines = Object.entries(preferencesOf(proxyPort)).map(
      (pair) => `user_pref(${JSON.stringify(pair).slice(1, -1)});\n`,
    );
    writeFileSync(join(home, 'user.js'), lines.join(''));
    const args = ['--headless', '--no-remote', '--profile', home, '--remote-debugging-port', '0', 'about:blank'];
    // Without the second setting, a release build ignores `services.settings.server`.
    const env = { MOZ_CRASHREPORTER_DISABLE: '1', MOZ_REMOTE_SETTINGS_DEVTOOLS: '1' };
    const address = await start(firefoxPath(), args, env, /BiDi listening on (\S+)\s/);
    const send = await connect(`${address}/session`);
    const { capabilities } = await send('session.new', { capabilities: {} });

    /** A user context of its own gives the page a process of its own. */
    async function open(url) {
      const { userContext } = await send('browser.createUserContext');
      const { context } = await send('browsingContext.create', { type: 'tab', userContext });
      await send('browsingContext.navigate', { context, url, wait: 'complete' });
      async function run(expression) {
        const outcome = await send('script.evaluate', { expression, target: { context }, awaitPromise: true });
        if (outcome.exceptionDetails) throw new Error(outcome.exceptionDetails.text);
        return outcome.result.value;
      }
      return { run, close: () => send('browser.removeUserContext', { userContext }) };
    }
    return { version: capabilities.browserVersion, open };
  });
