-- Calls, tables, strings, sorting and errors, in about equal parts.
local function tree(depth) return depth == 0 and {} or {tree(depth - 1), tree(depth - 1)} end
local function count(node) return node[1] and 1 + count(node[1]) + count(node[2]) or 1 end
local function fib(n) return n < 2 and n or fib(n - 1) + fib(n - 2) end

local total = fib(30)
for _ = 1, 20 do total = total + count(tree(13)) end

local words = {}
for i = 1, 100000 do words[i] = string.format("%x-%s", i * 7919 % 100003, tostring(i)) end
table.sort(words)
for word in table.concat(words, " "):gsub("%-", "_"):gmatch("[%w_]+") do total = total + #word end

for i = 1, 300000 do total = total + (pcall(error, i) and 0 or 1) end
print(total)
