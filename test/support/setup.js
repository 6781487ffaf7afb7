import { installEngines } from './engines.js';
import { browserPath, initdbPath, redisPath } from './programs.js';

/** Installs what is missing before the test files start, since two installers cannot run side by side. */
export default function setup() {
  browserPath();
  initdbPath();
  redisPath();
  installEngines();
}
