/* The memory of QEMU's mps2-an386, a Cortex-M4F. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 256K
}
ENTRY(reset)
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .trace : { KEEP(*(.trace)) } > FLASH
    .data : { *(.data*) } > RAM /* The emulator loads it there. */
    .bss : { *(.bss*) *(COMMON) . = ALIGN(4); stack_limit = .; } > RAM
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
