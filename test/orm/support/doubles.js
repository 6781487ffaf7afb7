/** Stand-ins for three ORMs that are not on npm. They follow the libraries' source, quirks included. */
export { neko } from './doubles/neko.js';
export { ninots } from './doubles/ninots.js';
export { stonyx } from './doubles/stonyx.js';
