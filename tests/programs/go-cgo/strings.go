package main

// #include <stdlib.h>
// #include <string.h>
import "C"

import (
	"fmt"
	"runtime"
	"unsafe"
)

// Only Go's heap points to these blocks from malloc.
func work(seed int, totals chan<- int) {
	var texts []*C.char
	for i := 0; i < 5000; i++ {
		texts = append(texts, C.CString(fmt.Sprint(i*seed)))
	}
	runtime.GC()
	total := 0
	for _, text := range texts {
		total += int(C.atoi(text)) + int(C.strlen(text))
		C.free(unsafe.Pointer(text))
	}
	totals <- total
}

func main() {
	totals, sum := make(chan int), 0
	for seed := 1; seed <= 8; seed++ {
		go work(seed, totals)
	}
	for seed := 1; seed <= 8; seed++ {
		sum += <-totals
	}
	fmt.Println(sum)
	// Go ends by a bare system call, which would leave no summary and no search for leaks.
	C.exit(0)
}
