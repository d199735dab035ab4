CREATE TABLE orders AS
    SELECT id, id * 7919 % 101 AS customer, md5(id::text) AS note,
           jsonb_build_object('size', id % 7) AS details
    FROM generate_series(1, 10000) AS id;
CREATE INDEX ON orders USING gin (details);
ANALYZE orders;
CREATE FUNCTION spent(who integer) RETURNS bigint LANGUAGE plpgsql AS
    'BEGIN RETURN (SELECT sum(id) FROM orders WHERE customer = who); END';
SELECT spent(5), count(*) FROM orders WHERE details @> '{"size": 3}' AND note ~ '^[a-c]+[0-9]';
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SELECT customer, count(*), max(note) FROM orders GROUP BY 1 ORDER BY 3 LIMIT 5;
