// The core with the polyfill, for the legacy script-tag file.
import './polyfill.js';

export * from './index.js';
export { default } from './index.js';
