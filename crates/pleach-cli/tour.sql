-- A tour of Pleach on generated data. Run it with:  pleach < crates/pleach-cli/tour.sql
.bail on
.mode column

.print "1. Half a million orders, loaded with four indexes in place"
CREATE TABLE customer(id INTEGER PRIMARY KEY, name TEXT NOT NULL, region TEXT NOT NULL);
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, shop INTEGER, product INTEGER, day INTEGER, cents INTEGER);
CREATE INDEX orders_customer ON orders(customer);
CREATE INDEX orders_shop ON orders(shop);
CREATE INDEX orders_product ON orders(product);
CREATE INDEX orders_day ON orders(day, cents);
INSERT INTO customer
SELECT value, 'customer ' || value, CASE value % 3 WHEN 0 THEN 'north' WHEN 1 THEN 'south' ELSE 'west' END
FROM generate_series(1, 20000);
.timer on
INSERT INTO orders
SELECT value, 1 + value * 7919 % 20000, value * 31 % 53, value * 17 % 47, value * 101 % 365, 100 + value * 613 % 9901
FROM generate_series(1, 500000);
.timer off

.print "\n2. Two filters, two indexes: the planner intersects them, and nobody ran ANALYZE"
.mode list
.headers off
EXPLAIN SELECT count(*), sum(cents) FROM orders WHERE shop = 7 AND product = 11;
.mode column
.headers on
.timer on
SELECT count(*) AS orders, sum(cents) AS cents FROM orders WHERE shop = 7 AND product = 11;
.timer off

.print "\n3. A join and a grouping"
.timer on
SELECT region, count(*) AS orders, round(avg(cents) / 100, 2) AS average
FROM orders JOIN customer ON customer.id = orders.customer
WHERE day BETWEEN 100 AND 130
GROUP BY region ORDER BY region;
.timer off

.print "\n4. The index on day changes shape. At first every leaf has one page"
-- Leaves are sized for the device. This one is in memory, so price it as an SSD.
PRAGMA device_costs = '57000, 1900';
.shape orders_day

.print "\nReports read the year's last quarter again and again, and a few leaves are rebuilt before each statement"
.mode list
.headers off
SELECT 'fifty reports', sum((SELECT sum(cents) FROM orders WHERE day >= 273 + value % 2)) FROM generate_series(1, 50);
SELECT 'from day 273', sum(cents) FROM orders WHERE day >= 273;
SELECT 'from day 280', sum(cents) FROM orders WHERE day >= 280;
SELECT 'from day 287', sum(cents) FROM orders WHERE day >= 287;
SELECT 'from day 294', sum(cents) FROM orders WHERE day >= 294;
SELECT 'from day 301', sum(cents) FROM orders WHERE day >= 301;
SELECT 'from day 308', sum(cents) FROM orders WHERE day >= 308;
SELECT 'from day 315', sum(cents) FROM orders WHERE day >= 315;
SELECT 'from day 322', sum(cents) FROM orders WHERE day >= 322;
SELECT 'from day 329', sum(cents) FROM orders WHERE day >= 329;
SELECT 'from day 336', sum(cents) FROM orders WHERE day >= 336;
SELECT 'from day 343', sum(cents) FROM orders WHERE day >= 343;
SELECT 'from day 350', sum(cents) FROM orders WHERE day >= 350;
.mode column
.headers on

.print "\nNow the leaves are large where the scans went, and nowhere else"
.shape orders_day
SELECT region / 8 + 1 AS quarter, sum(leaves) AS leaves, sum(pages) AS pages, max(scans) AS scans
FROM pleach_regions('orders_day') GROUP BY quarter;

.print "\n5. Nobody has declared an index on names. After some dozens of searches there is one"
.timer on
SELECT id, region FROM customer WHERE name = 'customer 4200';
.timer off
SELECT sum((SELECT count(*) FROM customer WHERE name BETWEEN 'customer ' || value AND 'customer ' || value || '9')) AS found
FROM generate_series(1001, 1100);
.timer on
SELECT id, region FROM customer WHERE name = 'customer 4200';
.timer off
.expert

.print "\n6. A fifth of the rows deleted, one index at a time"
.timer on
DELETE FROM orders WHERE day < 73;
.timer off
SELECT count(*) AS orders_left FROM orders;
PRAGMA integrity_check;
