/* Arm's MPS2 board with the AN386 image, a Cortex-M4, as QEMU emulates it. The emulator loads every
   section where it runs, so there is no data to copy from flash. */
MEMORY {
    CODE : ORIGIN = 0, LENGTH = 4M
    RAM : ORIGIN = 0x20000000, LENGTH = 4M
    PSRAM : ORIGIN = 0x21000000, LENGTH = 16M
}
ENTRY(board_reset)

SECTIONS {
    .text : {
        KEEP(*(.vectors))
        *(.text .text.* .rodata .rodata.*)
    } > CODE
    .ARM.exidx : { *(.ARM.exidx*) } > CODE
    .data : { *(.data .data.*) } > RAM
    /* picolibc keeps errno in thread-local storage. */
    .tdata : ALIGN(8) { board_tls = .; *(.tdata .tdata.*) } > RAM
    .tbss : { *(.tbss .tbss.*) } > RAM
    __arm32_tls_tcb_offset = 8;
    .bss (. + SIZEOF(.tbss)) : { *(.bss .bss.* COMMON) } > RAM
    .psram (NOLOAD) : { *(.psram) } > PSRAM
    board_stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
