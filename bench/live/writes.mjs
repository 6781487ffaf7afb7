/**
 * Returns SQL that stamps the rows of `table` that `ids` selects, in one transaction each. With `pace`, it makes that
 * many changes a second. The loop runs inside the database, so that writing takes little time from the contenders.
 */
export const changeLoop = (table, ids, round, pace) => `DO $$
  DECLARE at int; began timestamptz := clock_timestamp(); done int := 0; BEGIN
  FOREACH at IN ARRAY ARRAY(${ids}) LOOP
    ${pace ? `PERFORM pg_sleep_until(began + done * interval '${1 / pace} s'); done := done + 1;` : ''}
    UPDATE ${table} SET round = ${round}, stamp = date_part('epoch', clock_timestamp()) * 1000 WHERE id = at;
    COMMIT;
  END LOOP; END $$`;
