import { test } from 'vitest';
import * as api from '../../src/index.js';
import { casesFor } from './cases/index.js';

for (const [name, run] of casesFor(api)) test(name, () => run());
