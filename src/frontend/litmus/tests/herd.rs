//! The corners of herd's grammar: each is read with herd's meaning, or refused by name.

use super::{observation, test};
use crate::frontend::Format;
use crate::frontend::checks::{assert_refused, read};
use crate::program::Instruction;

fn intel(initial: &str, threads: &[&str], condition: &str) -> String {
    test(initial, threads, condition).replacen("X86_64", "X86", 1)
}

#[test]
fn header_lines_are_free_text() {
    for header in [
        "X86 t\nRelax={Rfe}\nSafe = [Fre,{a}] \"open\n",
        "X86 t Relax={Rfe}\n",
        "X86 t\nCycle=Rfe (* open\nCom=Rf\n",
        "X86 t(alias) \"two {\nlines }\";\n",
        "X86 t\n\"two {\nlines }\"\n  Orig.x-y={\n",
        "X86 t.litmus;\nany text << (* open\n",
        "X86 t\"doc\" (* a\nb={ *) ",
    ] {
        let text = format!("{header}{{ x=2; }} P0; INC [x]; exists x=3 (* last *)");
        assert_eq!(observation(&text), "Always", "{header}");
        assert_eq!(read(&text).litmus.unwrap().name, "t");
    }
}

#[test]
fn what_follows_the_code() {
    for (tail, expected) in [
        ("exists x=1 (*\n<<\nshow 0\n>>\n*) /\\ x=2", "Never"),
        ("exists x=1 << don't # read >>", "Always"),
        ("exists (x=1);\n  <<\nshow 0\n>>\n<< (* >>", "Always"),
        ("locations [x int; 0:rax uint64_t *; y*; 0:rbx] exists x=2", "Never"),
        ("locations [x];", "Always"),
        ("exists x=1 locations [x;] filter x=2", "Never"),
        ("final (x=1); with tso: ~exists;", "Always"),
        ("locations [] (x=2)", "Never"),
        ("observed x=2; y=0; and x=1; y=0;", "Always"),
        ("Observed x=1; y=1;", "Never"),
    ] {
        assert_eq!(observation(&test("", &["movl $1,(x)"], tail)), expected, "{tail}");
    }
    for (tail, expected) in
        [("<< >> exists x=1", "must come after"), ("exists x=1 exists x=2", "end")]
    {
        assert_refused(&test("", &["nop"], tail), Format::Litmus, expected);
    }
}

#[test]
fn names_types_and_padding() {
    for (initial, code, result) in [
        ("a.b=1; c/d-2=2", "movl (a.b),%eax; addl %eax,(c/d-2)", "c/d-2=3/\\[a.b]=1"),
        ("0:rax=n.next", "jmp L.1-a; incl (%rax); L.1-a: incl (%rax)", "0:rax=n.next/\\n.next=1"),
        ("short=1; int long", "incl (short); incl (long)", "short=2 /\\ long=1"),
        ("_Atomic int x=1; atomic_t y=ATOMIC_INIT(2); void *p=&x", "nop", "x=1 /\\ y=2 /\\ p=x"),
        (
            "short int x; uint64_t\n[y]; long long z",
            "dec (x); dec (y); dec (z)",
            "x=65535 /\\ y=-1 /\\ z!=0xffffffff",
        ),
        ("", "nopl 0(%rax,%eax,0); NOPW %cs:0x0(%rax,%rax,1); nopl (y); nop %eax; incl (x)", "x=1"),
        ("", "incl (x); jmp M; L: retq; incl (x); M: incl (x); jmp L", "x=2"),
        ("0:rax=1", "shl 2,%eax; movl %eax,[x]; movl (x),ebx; add $1,ebx", "0:rbx=5"),
        ("0:rax=0x101; 0:rbx=0x100", "movl %al,(x); movb $2,%ebx", "x=1 /\\ 0:rbx=2"),
    ] {
        let text = test(initial, &[code], &format!("exists ({result})"));
        assert_eq!(observation(&text), "Always", "{text}");
    }
    assert_eq!(
        observation(&intel("", &["INC [r8]; INC [rax]"], "exists r8=1 /\\ rax=1")),
        "Always"
    );
}

#[test]
fn a_condition_compares_at_the_declared_width() {
    let wide = "movq $0x100000001,%rax; movq %rax,(y)";
    for (initial, code, result) in [
        ("x=-1", "movl (x),%eax", "0:rax=-1 /\\ 0:rax=4294967295"),
        ("x=-1", "xorq %rax,%rax; movl (x),%eax", "0:rax=-1 /\\ 0:rax=4294967295"),
        ("x=-1; 0:rax=x", "movl (%rax),%eax", "0:rax=-1 /\\ 0:rax=[x]"),
        ("x=-1; int64_t 0:rax", "movl (x),%eax", "0:rax!=-1 /\\ 0:rax=4294967295"),
        ("", wide, "0:rax=1 /\\ 0:rax=0x100000001 /\\ y=1"),
        ("long 0:rax; uint64_t y", wide, "0:rax=1 /\\ y!=1"),
        ("uint8_t 0:rax", "movl $257,%eax", "0:rax=1"),
        ("", "movb $-1,(x)", "x=-1 /\\ x=255 /\\ x!=511"),
    ] {
        let text = test(initial, &[code], &format!("exists ({result})"));
        assert_eq!(observation(&text), "Always", "{text}");
    }
}

#[test]
fn a_symbolic_register_belongs_to_the_thread_that_uses_it() {
    let threads = ["MOV [%p],%r8; MOV %t,$1", "MOV %t,$2; MOV %out,%t; MOV EAX,$3"];
    let text = intel("%p=x; %r8=5", &threads, "exists x=5 /\\ %out=2 /\\ 0:%t=1 /\\ 1:%t=%out");
    assert_eq!(observation(&text), "Always");
    let code = "mov %v,%w; mov %w,(x); movl $1,(%p); lock cmpxchgl %w,(%p)";
    let initial = "uint64_t x; uint64_t %v=0x100000000; %p=y";
    assert_eq!(observation(&test(initial, &[code], "exists x!=0 /\\ 0:rax=1")), "Always");
    assert_refused(&intel("%t=1", &threads, ""), Format::Litmus, "several threads");
    assert_refused(&intel("", &threads, "exists %u=1"), Format::Litmus, "no thread's code");
    let many = (0..17).map(|number| format!("INC %s{number}")).collect::<Vec<_>>().join(";");
    assert_refused(&intel("", &[&many], ""), Format::Litmus, "too many symbolic");
}

#[test]
fn a_locked_instruction_on_the_stack_is_a_fence() {
    let outcome = "exists 0:eax=0 /\\ 1:eax=0";
    for (barrier, expected) in [
        ("lock addl $0,(%rsp)", "Never"),
        ("lock orq $0,-8(%rsp); lock addl $0,-4(%esp)", "Never"),
        ("subq $8,%rsp; lock incl 4(%rsp)", "Never"),
        ("xchgl %ebx,-4(%rsp)", "Never"),
        ("addl $0,(%rsp)", "Sometimes"),
    ] {
        let code = |own, other| format!("movl $1,({own}); {barrier}; movl ({other}),%eax");
        let text = test("", &[&code("x", "y"), &code("y", "x")], outcome);
        assert_eq!(observation(&text), expected, "{barrier}");
        let edges = read(&text).program.processes.remove(0).edges;
        assert!(!edges.iter().any(|edge| matches!(edge.instruction, Instruction::Atomic(_))));
    }
    let threads = [
        "MOV [x],$1; LOCK ADD [ESP-4],$0; MOV EAX,[y]",
        "MOV [y],$1; LOCK OR [ESP+4],$0; MOV EAX,[x]",
    ];
    assert_eq!(observation(&intel("", &threads, outcome)), "Never");
}

#[test]
fn the_stack_keeps_its_values_and_may_be_shared_on_purpose() {
    for (initial, code, result) in [
        (
            "0:rbx=7",
            "xchgl %ebx,(%rsp); lock orq $0,(%rsp); movl (%rsp),%eax",
            "0:rax=7 /\\ 0:rbx=0",
        ),
        ("", "movl $1,-4(%rsp); lock decl -4(%rsp); sete %al", "0:rax=1"),
        ("", "L: lock incl (%rsp); cmpl $0,(x); jne L", "x=0"),
        ("0:rsp=x", "lock incl (%rsp)", "x=1"),
        ("p=x", "movq (p),%rsp; lock incl (%rsp)", "x=1"),
    ] {
        let text = test(initial, &[code], &format!("exists ({result})"));
        assert_eq!(observation(&text), "Always", "{text}");
    }
}

#[test]
fn what_would_be_misread_is_refused() {
    for (initial, code, expected) in [
        ("", "mov [x],ebx", "Intel operands"),
        ("", "mov eax,ebx", "Intel operands"),
        ("", "mov %eax,[x]", "Intel operands"),
        ("", "movl eax,[x]", "Intel operands"),
        ("", "mov [x],1", "Intel operands"),
        ("", "inc dword ptr [x]", "Intel operands"),
        ("", "movb $1,%ah", "register `ah`"),
        ("", "movl $1,x-4(%rip)", "an offset"),
        ("", "movl $1,[4]", "number as an address"),
        ("", "nop movl $1,(x)", "expected `;`"),
        ("0:rsp=x", "lock incl 4(%rsp)", "an offset"),
        ("", "movq $1,(%rsp); movl 4(%rsp),%eax", "overlaps"),
        ("", "movl $1,(%rsp); addq $4,%rsp; movl (%rsp),%eax", "moves its pointer"),
        ("x=1; x=2", "nop", "different initial value"),
        ("__int128 x", "nop", "type `__int128`"),
        ("0:rax=0:L", "L: nop", "a label"),
    ] {
        assert_refused(&test(initial, &[code], ""), Format::Litmus, expected);
    }
    for (code, expected) in [
        ("movl %eax,(x)", "AT&T operands"),
        ("MOV EAX,(x)", "AT&T operands"),
        ("MOV %ebx,%eax", "AT&T operands"),
        ("MOV EBX,[EAX-4]", "an offset"),
        ("MOV RAX,[x]", "register `RAX`"),
    ] {
        assert_refused(&intel("", &[code], ""), Format::Litmus, expected);
    }
}

#[test]
fn a_name_that_the_code_never_touches_gets_a_warning() {
    let threads = ["movl $1,(flag); movl $1,(%rsi)", "lock cmpxchgl %ebx,(flag)"];
    let warnings = |condition| read(&test("0:rsi=y; z=1", &threads, condition)).warnings;
    assert!(warnings("locations [w] exists flag=1 /\\ y=1 /\\ 1:eax=1 /\\ 0:rsi=y").is_empty());
    for (condition, expected) in [
        ("exists flga=1", "`flga`, which the code never touches; did you mean `flag`?"),
        ("exists z=1", "`z`"),
        ("exists 0:rsi=w", "`w`"),
        ("filter 0:rbx=0 exists true", "`0:rbx`, which P0 never touches"),
    ] {
        let [warning] = warnings(condition).try_into().unwrap();
        assert!(warning.contains(expected), "{warning}");
    }
}
