import { installEngines } from './engines.js';
import { browserPath, initdbPath, redisPath } from './programs.js';

/** Installs what most test files need before they start, so that it counts against no timeout. */
export default function setup() {
  browserPath();
  initdbPath();
  redisPath();
  installEngines();
}
