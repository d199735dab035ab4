local ffi = require "ffi"
ffi.cdef "void *malloc(size_t); void free(void *);"
local blocks, total = {}, 0
for i = 1, 10000 do
    blocks[i] = ffi.cast("int *", ffi.C.malloc(4 + i % 200))
    blocks[i][0] = i
end
for _, block in ipairs(blocks) do
    total = total + block[0]
    ffi.C.free(block)
end
print(total)
