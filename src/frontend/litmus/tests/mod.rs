mod herd;
mod machine;
mod random;

use crate::frontend::checks::{assert_refused, checking_ranges, is_unsafe, read, read_with};
use crate::frontend::{Format, Overrides, parse};
use crate::program::{Count, Program};

/// An X86_64 test. Each thread is its instructions, with `;` between them.
fn test(initial: &str, threads: &[&str], condition: &str) -> String {
    let columns: Vec<Vec<_>> = threads.iter().map(|code| code.split(';').collect()).collect();
    let names: Vec<_> = (0..threads.len()).map(|thread| format!("P{thread}")).collect();
    let mut text = format!("X86_64 name\n{{ {initial} }}\n{} ;\n", names.join(" | "));
    for row in 0..columns.iter().map(Vec::len).max().unwrap() {
        let cells: Vec<_> = columns.iter().map(|column| *column.get(row).unwrap_or(&"")).collect();
        text += &format!("{} ;\n", cells.join(" | "));
    }
    text + condition
}

/// What herd would print. Also checks that nothing can fault.
#[track_caller]
fn observation(text: &str) -> &'static str {
    let parsed = read_with(text, &checking_ranges());
    let with = |targets| Program { targets, ..parsed.program.clone() };
    assert!(!is_unsafe(with(vec![])), "{text}");
    let litmus = parsed.litmus.clone().unwrap();
    let (violated, other) =
        (is_unsafe(parsed.program.clone()), is_unsafe(with(litmus.other_outcomes)));
    match if litmus.is_forall { (other, violated) } else { (violated, other) } {
        (false, _) => "Never",
        (true, true) => "Sometimes",
        (true, false) => "Always",
    }
}

#[test]
fn instructions_compute_as_on_x86() {
    for (initial, code, result) in [
        ("x=5", "movl $3,%ebx; xaddl %ebx,(x)", "x=8 /\\ 0:rbx=5"),
        ("x=5", "movl $3,%ebx; xchgl (x),%ebx", "x=3 /\\ 0:ebx=5"),
        ("0:rax=1; 0:rbx=2", "xchg %rax,%rbx", "0:rax=2 /\\ P0:rbx=1"),
        ("x=5; 0:rax=5; 0:rbx=7", "lock cmpxchgl %ebx,(x); sete %cl", "x=7 /\\ 0:rcx=1"),
        ("x=5; 0:rbx=7", "lock; cmpxchgl (x),%ebx; sete %cl", "x=5 /\\ 0:rax=5 /\\ 0:rcx=0"),
        ("x=12", "andl $10,(x); orl $1,(x); xorl $0x3,(x); notl (x); negl (x)", "[x]=11"),
        ("", "decl (x)", "x=-1 /\\ x=0xffffffff"),
        ("uint64_t x", "decq (x)", "x=-1 /\\ x!=0xffffffff"),
        ("x=0x7fffffff", "incl (x); seto %al; sets %bl", "x=-2147483648 /\\ 0:rax=1 /\\ 0:rbx=1"),
        (
            "uint64_t 0:rax",
            "movq $-1,%rax; movl %eax,%eax",
            "0:rax=4294967295 /\\ ~0:rax=-1 /\\ 0:eax=-1",
        ),
        ("0:rax=0x1ff", "incb %al", "0:rax=0x100"),
        (
            "0:rax=-1",
            "cmpq $1,%rax; setl %bl; setb %cl; seta %dl",
            "0:rbx=1 /\\ 0:rcx=0 /\\ 0:rdx=1",
        ),
        ("0:rax=-1", "addq $1,%rax; incq %rbx; adcq $0,%rbx", "0:rax=0 /\\ 0:rbx=2"),
        ("0:rbx=4", "subl $1,%eax; cmovc %ebx,%ecx; sbbl $1,%ebx", "0:rcx=4 /\\ 0:rbx=2"),
        ("0:rax=2", "testl $1,%eax; jz L; movl $1,(x); L: pause; lfence", "x=0"),
        ("0:rcx=40", "L: addl $2,(x); mfence; decl %ecx; jg L", "x=80"),
        (
            "0:rax=y; int *p=&x",
            "movq (p),%rbx; movl $1,(%rbx); movq %rax,(p)",
            "x=1 /\\ p=y /\\ 0:rbx=x",
        ),
        ("x=3; y=3", "movl x(%rip),%eax", "[x]=[y] /\\ 0:rax=[x]"),
    ] {
        let text = test(initial, &[code], &format!("exists ({result})"));
        assert_eq!(observation(&text), "Always", "{text}");
    }
}

#[test]
fn only_locked_instructions_are_indivisible() {
    let retry = "L: movl (x),%eax; movl %eax,%ebx; incl %ebx; lock cmpxchgl %ebx,(x); jne L";
    let spin = "L: movl $1,%eax; xchgl %eax,(l); testl %eax,%eax; jnz L; incl (x); movl $0,(l)";
    for (code, expected) in [
        ("incl (x)", "Sometimes"),
        ("lock incl (x)", "Always"),
        ("LOCK; incl (x)", "Always"),
        ("movl $1,%eax; lock xaddl %eax,(x)", "Always"),
        (retry, "Always"),
        (spin, "Always"),
    ] {
        assert_eq!(observation(&test("", &[code, code], "forall x=2")), expected, "{code}");
    }
}

#[test]
fn conditions_and_filters() {
    let threads = ["movl $1,(x); movl (y),%eax", "movl $1,(y); movl (x),%eax"];
    for (condition, expected) in [
        ("exists (0:rax=0 /\\ 1:rax=0)", "Sometimes"),
        ("~exists (0:rax=2 \\/ x=0)", "Never"),
        ("forall (0:rax=0 => x=1) /\\ not false", "Always"),
        ("locations [x; 0:rbx;] filter 0:rax=1:rax /\\ 1:rax=1 exists 0:rax=1", "Always"),
        ("filter false exists true", "Never"),
        ("exists (0:rax=0 \\/ 0:rax=1 /\\ false);\n<<\nshow 0\n>>", "Sometimes"),
        ("", "Always"),
    ] {
        assert_eq!(observation(&test("", &threads, condition)), expected, "{condition}");
    }
}

#[test]
fn intel_order_with_headers_and_comments() {
    let text = "(* first *)\nX86 SB+xchg (alias)\n\"a { in quotes\"\nKey=value (* { (* nested *) *)
        { 1:ESI=y; 0:EBX=1 };
         P0           | P1                       ;
         XCHG [x],EBX | MOV DWORD PTR [ESI],1    ;
         MOV EAX,[y]  | LOCK; ADD [z],$0         ;
                      | MOV EAX,[x] (* last *)   ;
        exists (0:EAX=0 /\\ 1:EAX=0)";
    assert_eq!(observation(text), "Never");
    assert_eq!(observation(&text.replace("LOCK;", "")), "Sometimes");
    assert_eq!(read(text).litmus.unwrap().name, "SB+xchg");
}

#[test]
fn a_loop_counts_as_far_as_it_runs() {
    let code = "L: lock incl (x); incl %ebx; cmpl $0,(y); je L";
    assert!(is_unsafe(read(&test("", &[code, "movl $1,(y)"], "exists x=40 /\\ 0:rbx=40")).program));
    let code = "L: lock incb (x); incb %bl; cmpl $0,(y); je L";
    assert_eq!(
        observation(&test("uint8_t x", &[code, "movl $1,(y)"], "exists ~[x]=0:bl")),
        "Never"
    );
}

#[test]
fn an_address_survives_copies_and_an_artificial_dependency() {
    let code =
        "movl (y),%eax; xorq %rax,%rax; addq %rax,%rsi; xchgq %rsi,(p); movq (p),%rdi; incl (%rdi)";
    assert_eq!(observation(&test("0:rsi=x; uint64_t p", &[code], "exists x=1")), "Always");
    let offset = test("0:rsi=x", &["addq $4,%rsi; incl (%rsi)"], "");
    assert_refused(&offset, Format::Litmus, "other than an address");
}

#[test]
fn other_thread_counts_need_a_condition_on_registers() {
    let threads = |count| Overrides { threads: Some(count), ..Overrides::default() };
    let text = |condition| test("", &["movl $1,%eax; lock xaddl %eax,(x)"], condition);
    let three = read_with(&text("exists 0:rax=2"), &threads(Count::Fixed(3)));
    assert!(is_unsafe(three.program));
    assert!(!is_unsafe(read_with(&text("exists 0:rax=3"), &threads(Count::Fixed(3))).program));
    // The registers that are compared must be those of the threads in the target.
    let pair = |condition| {
        let code = "movl $1,%eax; lock xaddl %eax,(x)";
        is_unsafe(read_with(&test("", &[code, code], condition), &threads(Count::Fixed(2))).program)
    };
    assert!(pair("exists 0:rax!=1:rax") && !pair("exists 0:rax=1:rax"));
    assert!(parse(&text("exists x=1"), Format::Litmus, &threads(Count::Any)).is_err());
}

#[test]
fn a_conjunction_over_many_threads_is_one_target() {
    let code: Vec<_> =
        (0..200).map(|i| format!("movl $1,(x{i}); movl (x{}),%eax", (i + 1) % 200)).collect();
    let atoms: Vec<_> = (0..200).map(|i| format!("{i}:rax=0")).collect();
    let threads: Vec<_> = code.iter().map(String::as_str).collect();
    let parsed = read(&test("", &threads, &format!("exists {}", atoms.join(" /\\ "))));
    assert_eq!(
        (parsed.program.targets.len(), parsed.litmus.unwrap().other_outcomes.len()),
        (1, 200)
    );
}

#[test]
fn errors_name_what_is_not_supported() {
    assert_refused("AArch64 MP\n{ }\nP0;", Format::Litmus, "architecture `AArch64`");
    for (initial, code, expected) in [
        ("", "movl $1,(x); movq (x),%rax", "mixed-size"),
        ("0:rax=x", "movb $1,(%rax); movl $1,(x)", "mixed-size"),
        ("int64_t x=-1", "movl (x),%eax", "mixed-size"),
        ("0:rax=x", "movl $1,4(%rax)", "mixed-size"),
        ("", "movnti %eax,(x)", "instruction `movnti`"),
        ("", "movl $1,%xmm0", "register `xmm0`"),
        ("", "lock movl $1,(x)", "cannot be locked"),
        ("", "movl (x),(y)", "two memory operands"),
        ("", "movl (x),$1", "constant as its target"),
        ("", "movl $1,(%rax)", "other than an address"),
        ("", "jmp L", "unknown label `L`"),
        ("", "nop | nop", "each row has 1 columns"),
        ("1:rax=1", "nop", "no thread 1"),
        ("int a[2]", "nop", "arrays"),
    ] {
        assert_refused(&test(initial, &[code], ""), Format::Litmus, expected);
    }
}

#[test]
fn a_shift_sets_the_carry_to_the_last_bit_out() {
    for (shift, result, carry) in [
        ("shll $2", "-24", 1),
        ("shll $31", "0", 1),
        ("shrl $1", "0x7ffffffd", 0),
        ("sarl $2", "-2", 1),
    ] {
        let code = format!("movl $-6,%eax; {shift},%eax; setc %bl;");
        let text = format!("X86_64 t {{}} P0; {code} exists (0:eax={result} /\\ 0:bl={carry})");
        assert!(is_unsafe(read(&text).program), "{shift}");
    }
    assert_refused("X86_64 t {} P0; shl %ecx,%eax;", Format::Litmus, "constant count");
}
