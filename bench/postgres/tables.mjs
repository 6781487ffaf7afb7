/** The table that the cases write to. */
export const create = (table) =>
  `CREATE TABLE ${table} (id serial PRIMARY KEY, customer text, status text, total numeric(12, 2), placed timestamptz)`;

export const insert = (table, count = 1) => `INSERT INTO ${table} (customer, status, total, placed)
  SELECT 'customer ' || n, 'new', n / 100.0, clock_timestamp() FROM generate_series(1, ${count}) n`;

export function check(got, wanted) {
  if (got !== wanted) throw new Error(`Expected ${wanted}, got ${got}`);
}
