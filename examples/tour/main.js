import { showPath } from './path.js';
import { showModules } from './shop.js';

await showModules();
await showPath();
