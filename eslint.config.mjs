import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const forbidImports = (regex, message) => ({ 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] });

export default defineConfig(
  globalIgnores(['dist', 'coverage', '.build', '.samples']),
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.node, ...globals.browser, RailJS: 'readonly', Deno: 'readonly' } } },
  {
    files: ['**/*.{ts,mts,cts}'],
    extends: [tseslint.configs.recommended],
    rules: {
      // Event data on a bus without an event map is `any`, as it is in every emitter.
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', varsIgnorePattern: '^_' }],
    },
  },
  // A cycle among types is harmless, and the rule passes over `import type`.
  {
    files: ['src/**'],
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts'] } })],
    },
    rules: { 'import-x/no-cycle': ['error', { ignoreExternal: true }] },
  },
  // Imports point one way: adapter → core → copy. The scale is a pure function of data, for any part to use.
  {
    files: ['src/*/**'],
    rules: forbidImports('/(core|copy)/(?!size/size-estimate\\.js)', 'Adapters use the public API: import ../index.js.'),
  },
  {
    files: ['src/core/**'],
    rules: forbidImports('^(?!\\.)', 'The core imports only itself and the copier.'),
  },
  { files: ['src/copy/**'], rules: forbidImports('^(?!\\.)', 'The copier imports nothing else.') },
);
