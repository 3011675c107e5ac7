//! How registers, mnemonics and types are spelled, in upper or lower case.

use super::x86::{
    CARRY, Condition, FlagTest, OVERFLOW, Operation, PARITY, SIGN, Slot, Width, ZERO,
};

const WIDTHS: [Width; 4] = [Width(64), Width(32), Width(16), Width(8)];

/// Each register's names, in the order of [`WIDTHS`].
pub const REGISTER_NAMES: [[&str; 4]; 16] = [
    ["rax", "eax", "ax", "al"],
    ["rbx", "ebx", "bx", "bl"],
    ["rcx", "ecx", "cx", "cl"],
    ["rdx", "edx", "dx", "dl"],
    ["rsi", "esi", "si", "sil"],
    ["rdi", "edi", "di", "dil"],
    ["rbp", "ebp", "bp", "bpl"],
    ["rsp", "esp", "sp", "spl"],
    ["r8", "r8d", "r8w", "r8b"],
    ["r9", "r9d", "r9w", "r9b"],
    ["r10", "r10d", "r10w", "r10b"],
    ["r11", "r11d", "r11w", "r11b"],
    ["r12", "r12d", "r12w", "r12b"],
    ["r13", "r13d", "r13w", "r13b"],
    ["r14", "r14d", "r14w", "r14b"],
    ["r15", "r15d", "r15w", "r15b"],
];

/// From [`CARRY`] on.
pub const FLAG_NAMES: [&str; 5] = ["CF", "ZF", "SF", "OF", "PF"];

pub fn register(name: &str) -> Option<(Slot, Width)> {
    let position =
        REGISTER_NAMES.as_flattened().iter().position(|n| n.eq_ignore_ascii_case(name))?;
    Some((position / WIDTHS.len(), WIDTHS[position % WIDTHS.len()]))
}

/// Registers that x86 has and the front end lacks. With `%` they would pass for symbolic ones.
pub fn is_unsupported_register(name: &str) -> bool {
    const OTHERS: [&str; 12] =
        ["ah", "bh", "ch", "dh", "rip", "eip", "cs", "ds", "es", "fs", "gs", "ss"];
    let name = name.to_ascii_lowercase();
    let is_vector = ["xmm", "ymm", "zmm"].iter().any(|kind| name.starts_with(kind));
    is_vector || OTHERS.contains(&name.as_str())
}

/// The operation, with the width that its suffix gives.
pub fn mnemonic(name: &str) -> Option<(Operation, Option<Width>)> {
    let name = name.to_ascii_lowercase();
    if let Some(operation) = operation(&name) {
        return Some((operation, None));
    }
    let mut suffixes = ['q', 'l', 'w', 'b'].into_iter().zip(WIDTHS);
    suffixes.find_map(|(suffix, width)| Some((operation(name.strip_suffix(suffix)?)?, Some(width))))
}

fn operation(name: &str) -> Option<Operation> {
    Some(match name {
        "mov" | "movabs" => Operation::Move,
        "mfence" => Operation::Fence,
        "lfence" | "sfence" | "pause" | "nop" | "endbr64" => Operation::Nop,
        "add" => Operation::Add,
        "adc" => Operation::AddWithCarry,
        "sub" => Operation::Subtract,
        "sbb" => Operation::SubtractWithBorrow,
        "and" => Operation::And,
        "or" => Operation::Or,
        "xor" => Operation::Xor,
        "cmp" => Operation::Compare,
        "test" => Operation::Test,
        "inc" => Operation::Increment,
        "dec" => Operation::Decrement,
        "neg" => Operation::Negate,
        "not" => Operation::Not,
        "shl" | "sal" => Operation::ShiftLeft,
        "shr" => Operation::ShiftRight,
        "sar" => Operation::ShiftRightSigned,
        "xchg" => Operation::Exchange,
        "xadd" => Operation::ExchangeAdd,
        "cmpxchg" => Operation::CompareExchange,
        // With no caller to return to, `ret` jumps to the end of the thread.
        "jmp" | "ret" => Operation::Jump(Condition(FlagTest::Always, true)),
        _ => {
            let after = |prefix| condition(name.strip_prefix(prefix)?);
            return (after("j").map(Operation::Jump))
                .or_else(|| after("set").map(Operation::Set))
                .or_else(|| after("cmov").map(Operation::MoveIf));
        }
    })
}

fn condition(code: &str) -> Option<Condition> {
    let (code, is_negated) = code.strip_prefix('n').map_or((code, false), |rest| (rest, true));
    let (test, wanted) = match code {
        "e" | "z" => (FlagTest::Flag(ZERO), true),
        "b" | "c" => (FlagTest::Flag(CARRY), true),
        "ae" => (FlagTest::Flag(CARRY), false),
        "s" => (FlagTest::Flag(SIGN), true),
        "o" => (FlagTest::Flag(OVERFLOW), true),
        "p" | "pe" => (FlagTest::Flag(PARITY), true),
        "po" => (FlagTest::Flag(PARITY), false),
        "be" => (FlagTest::BelowOrEqual, true),
        "a" => (FlagTest::BelowOrEqual, false),
        "l" | "lt" => (FlagTest::Less, true),
        "ge" => (FlagTest::Less, false),
        "le" => (FlagTest::LessOrEqual, true),
        "g" | "gt" => (FlagTest::LessOrEqual, false),
        _ => return None,
    };
    Some(Condition(test, wanted != is_negated))
}

/// The width in Intel's `dword ptr`.
pub fn operand_size(name: &str) -> Option<Width> {
    let sizes = ["qword", "dword", "word", "byte"];
    sizes.iter().position(|size| size.eq_ignore_ascii_case(name)).map(|at| WIDTHS[at])
}

/// The width of a C type, on a machine whose words are `word` wide.
pub fn integer_type(name: &str, word: Width) -> Option<Width> {
    Some(match name {
        "char" | "int8_t" | "uint8_t" => Width(8),
        "short" | "int16_t" | "uint16_t" => Width(16),
        // herd gives `long` 32 bits on every architecture.
        "int" | "long" | "signed" | "unsigned" | "int32_t" | "uint32_t" | "atomic_t" => Width(32),
        "int64_t" | "uint64_t" => Width(64),
        "intptr_t" | "uintptr_t" | "size_t" => word,
        _ => return None,
    })
}
