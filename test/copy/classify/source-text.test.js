import { expect, test } from 'vitest';
import { codeOf } from '../../../src/copy/classify/source-text.js';

test.for([
  '// this.#text\nthis.#code',
  '/* this.#text */ this.#code',
  String.raw`'it\'s this.#text' + "\"// this.#text" + this.#code`,
  '`this.#text ${this.#code} this.#text`',
  '`${{ a: `this.#text ${1}` }.a} } this.#text \\` \\${this.#text}` + this.#code',
  "/[/']this.#text/.test(this.#code)",
  "if (a) /'this.#text/.test(this.#code)",
  "return /'this.#text/ && this.#code",
  'a / this.#code / 2',
  '(a) / this.#code / 2',
  'a++ / this.#code / 2',
  'a.in / this.#code / 2',
  '`a` / this.#code / 2',
  "'http://this.#text' + this.#code",
])('only the code of %s is kept', (source) => {
  expect(codeOf(source).match(/#\w+/g)).toEqual(['#code']);
});
