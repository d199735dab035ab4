-- Inserting, indexing, joining, grouping and sorting.
create table orders(id integer primary key, customer integer, note text, amount real);
with recursive numbers(n) as (select 1 union all select n + 1 from numbers where n < 150000)
insert into orders select n, n * 7919 % 5003, printf('note %x', n * 104729 % 1000003), n % 997 / 4.0
from numbers;
create index by_note on orders(note);
create index by_customer on orders(customer, amount);
update orders set amount = amount + 1 where id % 5 = 0;
select count(*), sum(b.amount) from orders a join orders b on b.note = a.note where a.id % 2 = 0;
select customer, count(*), max(note) from orders group by customer order by 2 desc, 1 limit 3;
select count(distinct substr(note, 1, 8)) from orders where note like '%a%';
