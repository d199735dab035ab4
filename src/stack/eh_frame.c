#include "stack/eh_frame.h"

#include <string.h>

#include "os/frames.h"

/* DW_EH_PE_*: how a pointer is written. */
enum {
    POINTER_WORD = 0x00,
    POINTER_ULEB = 0x01,
    POINTER_U16 = 0x02,
    POINTER_U32 = 0x03,
    POINTER_U64 = 0x04,
    POINTER_SLEB = 0x09,
    POINTER_S16 = 0x0a,
    POINTER_S32 = 0x0b,
    POINTER_S64 = 0x0c,
    POINTER_FORMAT = 0x0f,
    POINTER_FROM_HERE = 0x10,
    POINTER_FROM_INDEX = 0x30,
    POINTER_BASE = 0x70,
};

/* DW_CFA_*. The last three carry an operand in their low six bits. */
enum {
    CFA_NOP = 0x00,
    CFA_SET_LOC = 0x01,
    CFA_ADVANCE_LOC1 = 0x02,
    CFA_ADVANCE_LOC2 = 0x03,
    CFA_ADVANCE_LOC4 = 0x04,
    CFA_OFFSET_EXTENDED = 0x05,
    CFA_RESTORE_EXTENDED = 0x06,
    CFA_UNDEFINED = 0x07,
    CFA_SAME_VALUE = 0x08,
    CFA_REGISTER = 0x09,
    CFA_REMEMBER_STATE = 0x0a,
    CFA_RESTORE_STATE = 0x0b,
    CFA_DEF_CFA = 0x0c,
    CFA_DEF_CFA_REGISTER = 0x0d,
    CFA_DEF_CFA_OFFSET = 0x0e,
    CFA_DEF_CFA_EXPRESSION = 0x0f,
    CFA_EXPRESSION = 0x10,
    CFA_OFFSET_EXTENDED_SF = 0x11,
    CFA_DEF_CFA_SF = 0x12,
    CFA_DEF_CFA_OFFSET_SF = 0x13,
    CFA_VAL_OFFSET = 0x14,
    CFA_VAL_OFFSET_SF = 0x15,
    CFA_VAL_EXPRESSION = 0x16,
    CFA_NEGATE_RA_STATE = 0x2d,
    CFA_GNU_ARGS_SIZE = 0x2e,
    CFA_ADVANCE_LOC = 0x40,
    CFA_OFFSET = 0x80,
    CFA_RESTORE = 0xc0,
    CFA_OPERAND = 0x3f,
};

enum { OP_DEREF = 0x06, OP_BREG0 = 0x70 };

/* Past its end it gives zeroes. */
struct reader {
    const uint8_t *at, *end;
    bool failed;
};

static struct reader take(struct reader *reader, uint64_t bytes)
{
    if (bytes > (size_t)(reader->end - reader->at)) {
        reader->failed = true;
        reader->at = reader->end;
        return *reader;
    }
    reader->at += bytes;
    return (struct reader){reader->at - bytes, reader->at, false};
}

static uint64_t read_fixed(struct reader *reader, size_t bytes)
{
    struct reader field = take(reader, bytes);
    uint64_t value = 0;
    while (field.end > field.at)
        value = value << 8 | *--field.end;
    return value;
}

static uint64_t read_leb(struct reader *reader, bool is_signed)
{
    uint64_t value = 0, byte;
    unsigned shift = 0;
    do {
        byte = read_fixed(reader, 1);
        value |= shift < 64 ? (byte & 0x7f) << shift : 0;
        shift += 7;
    } while (byte & 0x80);
    return is_signed && shift < 64 && byte & 0x40 ? value | UINT64_MAX << shift : value;
}

static uint64_t read_uleb(struct reader *reader)
{
    return read_leb(reader, false);
}

/* In two's complement, so that sums and products of any input are defined. */
static uint64_t read_sleb(struct reader *reader)
{
    return read_leb(reader, true);
}

static uintptr_t read_pointer(struct reader *reader, unsigned encoding)
{
    uintptr_t base = (encoding & POINTER_BASE) == POINTER_FROM_HERE ? (uintptr_t)reader->at : 0;
    switch (encoding & POINTER_FORMAT) {
    case POINTER_WORD:
    case POINTER_U64:
    case POINTER_S64:
        return base + read_fixed(reader, 8);
    case POINTER_U32:
        return base + read_fixed(reader, 4);
    case POINTER_S32:
        return base + (uintptr_t)(int32_t)read_fixed(reader, 4);
    case POINTER_U16:
        return base + read_fixed(reader, 2);
    case POINTER_S16:
        return base + (uintptr_t)(int16_t)read_fixed(reader, 2);
    case POINTER_ULEB:
        return base + read_uleb(reader);
    case POINTER_SLEB:
        return base + read_sleb(reader);
    default:
        reader->failed = true;
        return 0;
    }
}

/* The body of a CIE or an FDE. */
static struct reader open_record(const uint8_t *record)
{
    struct reader head = {record, record + 12, false};
    uint64_t bytes = read_fixed(&head, 4);
    if (bytes == UINT32_MAX)
        bytes = read_fixed(&head, 8);
    return (struct reader){head.at, head.at + bytes, false};
}

/* The FDE that begins nearest below an address. Linkers write the table in one encoding. */
static const uint8_t *search_index(const uint8_t *index, uintptr_t address)
{
    enum { LONGEST_HEADER_BYTES = 24 };
    struct reader reader = {index + 4, index + LONGEST_HEADER_BYTES, false};
    if (index[0] != 1 || index[3] != (POINTER_FROM_INDEX | POINTER_S32))
        return NULL;
    read_pointer(&reader, index[1]);
    size_t low = 0, high = read_pointer(&reader, index[2]);
    const uint8_t *found = NULL;
    while (low < high && !reader.failed) {
        size_t middle = low + (high - low) / 2;
        struct {
            int32_t code, fde;
        } entry;
        memcpy(&entry, reader.at + middle * sizeof entry, sizeof entry);
        if ((uintptr_t)index + (uintptr_t)entry.code <= address) {
            found = index + entry.fde;
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return found;
}

struct cie {
    uint64_t code_factor, data_factor, return_register;
    unsigned pointer_encoding;
    bool has_data, is_signal;
    struct reader program;
};

/* From after its id. */
static bool read_cie(struct reader reader, struct cie *cie)
{
    uint64_t version = read_fixed(&reader, 1);
    const uint8_t *letters = reader.at;
    while (read_fixed(&reader, 1))
        continue;
    if (reader.failed || !version || version > 4 || (*letters && *letters != 'z'))
        return false;
    take(&reader, version == 4 ? 2 : 0); /* the sizes of an address and a segment */
    *cie = (struct cie){.code_factor = read_uleb(&reader), .has_data = *letters};
    cie->data_factor = read_sleb(&reader);
    cie->return_register = version == 1 ? read_fixed(&reader, 1) : read_uleb(&reader);
    struct reader data = take(&reader, cie->has_data ? read_uleb(&reader) : 0);
    for (; *letters; letters++) {
        if (*letters == 'R')
            cie->pointer_encoding = (unsigned)read_fixed(&data, 1);
        else if (*letters == 'P')
            read_pointer(&data, (unsigned)read_fixed(&data, 1));
        else if (*letters == 'L')
            read_fixed(&data, 1);
        else if (*letters == 'S')
            cie->is_signal = true;
    }
    cie->program = reader;
    return !reader.failed && !data.failed;
}

struct location {
    enum { IN_REGISTER, AT_CFA, AT_FP, LOST } how;
    int32_t offset;
};

struct row {
    uint64_t cfa_register, cfa_offset;
    bool cfa_is_stored;
    struct location fp, return_address;
};

enum { MOST_REMEMBERED = 4, NO_REGISTER = 1000 };

struct machine {
    struct cie cie;
    uintptr_t address;
    struct row row, initial, remembered[MOST_REMEMBERED];
    size_t remembered_count;
};

static void locate(struct machine *machine, uint64_t number, struct location location)
{
    if (number == MDN_DWARF_FP)
        machine->row.fp = location;
    else if (number == machine->cie.return_register)
        machine->row.return_address = location;
}

static void locate_at_cfa(struct machine *machine, uint64_t number, uint64_t factored)
{
    locate(machine, number,
           (struct location){AT_CFA, (int32_t)(factored * machine->cie.data_factor)});
}

static void restore(struct machine *machine, uint64_t number)
{
    const struct row *initial = &machine->initial;
    locate(machine, number, number == MDN_DWARF_FP ? initial->fp : initial->return_address);
}

/* Knows the two expressions that GCC writes for a function that realigns its stack: fp + offset,
   and the word stored there. */
static bool read_fp_expression(struct reader *program, bool stored, uint64_t *offset)
{
    struct reader expression = take(program, read_uleb(program));
    bool from_fp = read_fixed(&expression, 1) == OP_BREG0 + MDN_DWARF_FP;
    *offset = read_sleb(&expression);
    return from_fp && (!stored || read_fixed(&expression, 1) == OP_DEREF) &&
           expression.at == expression.end;
}

static bool define_cfa(struct machine *machine, unsigned code, struct reader *program)
{
    struct row *row = &machine->row;
    if (code == CFA_DEF_CFA || code == CFA_DEF_CFA_SF || code == CFA_DEF_CFA_REGISTER) {
        row->cfa_register = read_uleb(program);
        row->cfa_is_stored = false;
    }
    if (code == CFA_DEF_CFA || code == CFA_DEF_CFA_OFFSET) {
        row->cfa_offset = read_uleb(program);
    } else if (code == CFA_DEF_CFA_SF || code == CFA_DEF_CFA_OFFSET_SF) {
        row->cfa_offset = read_sleb(program) * machine->cie.data_factor;
    } else if (code == CFA_DEF_CFA_EXPRESSION) {
        row->cfa_is_stored = read_fp_expression(program, true, &row->cfa_offset);
        row->cfa_register = NO_REGISTER;
    } else {
        return code == CFA_DEF_CFA_REGISTER;
    }
    return true;
}

/* The instructions that begin with a register's number. */
static bool define_register(struct machine *machine, unsigned code, struct reader *program)
{
    uint64_t number = read_uleb(program), offset;
    struct location location = {LOST, 0};
    switch (code) {
    case CFA_OFFSET_EXTENDED:
    case CFA_OFFSET_EXTENDED_SF:
        locate_at_cfa(machine, number, read_leb(program, code == CFA_OFFSET_EXTENDED_SF));
        return true;
    case CFA_RESTORE_EXTENDED:
        restore(machine, number);
        return true;
    case CFA_SAME_VALUE:
        location.how = IN_REGISTER;
        break;
    case CFA_EXPRESSION:
        if (read_fp_expression(program, false, &offset))
            location = (struct location){AT_FP, (int32_t)offset};
        break;
    case CFA_VAL_EXPRESSION:
        take(program, read_uleb(program));
        break;
    case CFA_REGISTER:
    case CFA_VAL_OFFSET:
    case CFA_VAL_OFFSET_SF:
        read_uleb(program);
        break;
    case CFA_UNDEFINED:
        break;
    default:
        return false;
    }
    locate(machine, number, location);
    return true;
}

static bool execute(struct machine *machine, struct reader *program)
{
    unsigned code = (unsigned)read_fixed(program, 1), operand = code & CFA_OPERAND;
    switch (code > CFA_OPERAND ? code - operand : code) {
    case CFA_ADVANCE_LOC:
        machine->address += operand * machine->cie.code_factor;
        return true;
    case CFA_ADVANCE_LOC1:
    case CFA_ADVANCE_LOC2:
    case CFA_ADVANCE_LOC4:
        machine->address +=
            read_fixed(program, (size_t)1 << (code - CFA_ADVANCE_LOC1)) * machine->cie.code_factor;
        return true;
    case CFA_SET_LOC:
        machine->address = read_pointer(program, machine->cie.pointer_encoding);
        return true;
    case CFA_OFFSET:
        locate_at_cfa(machine, operand, read_uleb(program));
        return true;
    case CFA_RESTORE:
        restore(machine, operand);
        return true;
    case CFA_REMEMBER_STATE:
        if (machine->remembered_count == MOST_REMEMBERED)
            return false;
        machine->remembered[machine->remembered_count++] = machine->row;
        return true;
    case CFA_RESTORE_STATE:
        if (machine->remembered_count == 0)
            return false;
        machine->row = machine->remembered[--machine->remembered_count];
        return true;
    case CFA_GNU_ARGS_SIZE:
        read_uleb(program);
        return true;
    case CFA_NOP:
    case CFA_NEGATE_RA_STATE:
        return true;
    default:
        return define_cfa(machine, code, program) || define_register(machine, code, program);
    }
}

static bool run_until(struct machine *machine, struct reader program, uintptr_t address)
{
    while (program.at < program.end && machine->address <= address)
        if (!execute(machine, &program))
            return false;
    return !program.failed;
}

static struct mdn_unwind_rule rule_of(const struct row *row)
{
    struct mdn_unwind_rule rule = {(int32_t)row->cfa_offset, row->return_address.offset,
                                   row->fp.offset, MDN_CFA_NONE};
    if (row->return_address.how > AT_CFA || row->cfa_is_stored != (row->fp.how == AT_FP) ||
        (uint64_t)rule.cfa_offset != row->cfa_offset)
        return rule;
    if (row->cfa_is_stored)
        rule.cfa = MDN_CFA_ALIGNED;
    else if (row->cfa_register == MDN_DWARF_SP)
        rule.cfa = MDN_CFA_SP;
    else if (row->cfa_register == MDN_DWARF_FP)
        rule.cfa = MDN_CFA_FP;
    else if (row->cfa_register == MDN_DWARF_LINK)
        rule.cfa = MDN_CFA_LINK;
    return rule;
}

/* Both CPUs keep the caller's frame pointer at the frame pointer, and the return address above. */
static const struct mdn_unwind_rule guess = {16, -8, -16, MDN_CFA_GUESSED};
static const struct mdn_unwind_rule none = {.cfa = MDN_CFA_NONE};

/* Both are read from after their first field. */
static struct mdn_unwind_rule rule_in(struct reader cie, struct reader fde, uintptr_t address)
{
    struct machine machine = {.row.cfa_register = NO_REGISTER};
    if (!read_cie(cie, &machine.cie))
        return none;
    machine.address = read_pointer(&fde, machine.cie.pointer_encoding);
    size_t code_bytes = read_pointer(&fde, machine.cie.pointer_encoding & POINTER_FORMAT);
    if (address - machine.address >= code_bytes)
        return guess;
    if (machine.cie.is_signal)
        return (struct mdn_unwind_rule){.cfa = MDN_CFA_SIGNAL};
    take(&fde, machine.cie.has_data ? read_uleb(&fde) : 0);
    if (!run_until(&machine, machine.cie.program, address))
        return none;
    machine.initial = machine.row;
    return run_until(&machine, fde, address) ? rule_of(&machine.row) : none;
}

struct mdn_unwind_rule mdn_eh_frame_rule(const uint8_t *index, uintptr_t address)
{
    const uint8_t *record = index ? search_index(index, address) : NULL;
    if (!record)
        return guess;
    struct reader fde = open_record(record);
    const uint8_t *cie_field = fde.at;
    uint64_t cie_distance = read_fixed(&fde, 4);
    struct reader cie = open_record(cie_field - cie_distance);
    return cie_distance && read_fixed(&cie, 4) == 0 ? rule_in(cie, fde, address) : none;
}

/* Takes the next record, and its first field: UINT64_MAX in a CIE, or else its CIE's offset. */
static struct reader take_debug_record(struct reader *section, uint64_t *id)
{
    uint64_t bytes = read_fixed(section, 4);
    bool is_long = bytes == UINT32_MAX;
    struct reader record = take(section, is_long ? read_fixed(section, 8) : bytes);
    *id = read_fixed(&record, is_long ? 8 : 4);
    *id = *id == UINT32_MAX && !is_long ? UINT64_MAX : *id;
    return record;
}

/* It has no index, but each address is looked up only once. */
struct mdn_unwind_rule mdn_debug_frame_rule(const uint8_t *section, size_t bytes, uintptr_t address)
{
    for (struct reader rest = {section, section + bytes, false}; rest.at < rest.end;) {
        uint64_t cie_offset, id;
        struct reader fde = take_debug_record(&rest, &cie_offset), extent = fde;
        /* A function that the linker dropped is left at 0. */
        uintptr_t start = read_fixed(&extent, 8);
        if (cie_offset >= bytes || !start || address - start >= read_fixed(&extent, 8))
            continue;
        struct reader cie =
            take_debug_record(&(struct reader){section + cie_offset, rest.end, false}, &id);
        return id == UINT64_MAX ? rule_in(cie, fde, address) : none;
    }
    return guess;
}
