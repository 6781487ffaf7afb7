// Not an import: once loaded, core-js also replaces native functions that it finds incomplete.
// eslint-disable-next-line @typescript-eslint/no-require-imports
if (!globalThis.structuredClone) require('core-js/actual/structured-clone');
