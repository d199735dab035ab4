coroutine next apply {{} { while 1 { yield [expr {[incr id] * 7919}] } }}
for {set i 0} {$i < 20000} {incr i} { dict lappend teams team[expr {[next] % 211}] $i }
interp create other
puts [zlib crc32 [other eval [list lsort -stride 2 -dictionary $teams]]]
