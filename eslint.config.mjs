import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { importZones } from './build/boundaries.mjs';

export default defineConfig(
  globalIgnores(['dist', 'coverage', '.build', '.samples']),
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.node, ...globals.browser, RailJS: 'readonly', Deno: 'readonly' } } },
  {
    files: ['**/*.{ts,tsx,mts,cts}'],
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
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': ['error', { basePath: import.meta.dirname, zones: importZones() }],
    },
  },
  {
    files: ['src/{core,copy}/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^(?!\\.)', message: 'The core has no dependencies.' }] },
      ],
    },
  },
  {
    files: ['src/**'],
    ignores: ['src/internal/symbols.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: "CallExpression[callee.object.name='Symbol'][callee.property.name='for'] > Literal[value=/^rail/]",
          message: 'Declare the symbol in src/internal/symbols.ts.',
        },
      ],
    },
  },
);
