export { copy as fastCopy } from 'fast-copy';
export { default as cloneDeep } from 'lodash/cloneDeep.js';
