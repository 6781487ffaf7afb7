import { showModules } from './shop.js';

await showModules();
