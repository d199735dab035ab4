CREATE DATABASE shop;
USE shop;
CREATE TABLE orders (id INT PRIMARY KEY, customer INT, note TEXT, KEY (customer));
INSERT INTO orders SELECT seq, seq * 7919 % 101, md5(seq) FROM seq_1_to_3000;
SELECT a.customer, count(*), max(b.note) FROM orders a JOIN orders b ON b.id = a.customer
    WHERE a.note REGEXP '^[a-c]' GROUP BY 1 ORDER BY 3 LIMIT 5;
SHUTDOWN;
