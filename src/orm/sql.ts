export { followSavepoint } from './database/statements.js';
