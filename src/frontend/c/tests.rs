//! The reading of IR, which needs no clang: both dialects, bad input, and the limits.

use crate::frontend::checks::assert_refused;
use crate::frontend::{Format, Overrides, parse};
use crate::testing::for_all;
use crate::tso::reference::{self, Bounds, Finding};

/// Store buffering, with `PTR` for the type of a pointer to `i32`, and `FENCE` after each store.
const STORE_BUFFERING: &str = r#"; ModuleID = 'test'
%pair = type { i32, [2 x i32] }
@flags = global %pair { i32 7, [2 x i32] zeroinitializer }, align 4, !dbg !0
@seen = global i32 0
@"a text" = constant [3 x i8] c"a;\00"

define internal i8* @run(i8* noundef %0) #0 {
  %2 = alloca i64, align 8
  %3 = ptrtoint i8* %0 to i64
  store i64 %3, i64* %2, align 8
  %own = getelementptr inbounds %pair, %pair* @flags, i64 0, i32 1, i64 %3
  store atomic i32 1, PTR %own release, align 4
  FENCE
  %4 = sub nsw i64 1, %3
  %other = getelementptr i32, PTR getelementptr (%pair, %pair* @flags, i64 0, i32 1, i64 0), i64 %4
  %5 = load volatile i32, PTR %other, align 4
  switch i32 %5, label %end [
    i32 0, label %missed
  ]
missed:                                           ; preds = %1
  %6 = cmpxchg PTR @seen, i32 0, i32 1 seq_cst monotonic, align 4
  %7 = extractvalue { i32, i1 } %6, 1
  br i1 %7, label %end, label %fail
fail:
  call void @abort()
  unreachable
end:
  %8 = phi i8* [ null, %1 ], [ %0, %missed ]
  ret i8* %8
}

define i32 @main() {
  %t = alloca i64
  call i32 @pthread_create(i64* %t, i8* null, i8* (i8*)* @run, i8* null)
  %r = invoke i32 @pthread_create(i64* %t, i8* null, i8* (i8*)* @run, i8* inttoptr (i64 1 to i8*))
          to label %done unwind label %done
done:
  call void asm sideeffect "pause", "~{memory}"()
  ret i32 0
}
!0 = !DIGlobalVariableExpression(var: !1, expr: !DIExpression())
!1 = distinct !DIGlobalVariable(name: "flags", scope: !1, type: !2)
!2 = !DIDerivedType(tag: DW_TAG_typedef, name: "circular", baseType: !2)
"#;

fn store_buffering(pointer: &str, fence: &str) -> String {
    STORE_BUFFERING.replace("PTR", pointer).replace("FENCE", fence)
}

#[test]
fn only_a_sequentially_consistent_fence_between_threads_is_one() {
    for pointer in ["i32*", "ptr"] {
        for (fence, is_unsafe) in [
            ("fence seq_cst", false),
            ("fence acq_rel", true),
            ("fence syncscope(\"singlethread\") seq_cst", true),
        ] {
            let parsed =
                parse(&store_buffering(pointer, fence), Format::LlvmIr, &Overrides::default())
                    .unwrap();
            let expected = if is_unsafe { Finding::Violation } else { Finding::Exhausted };
            assert_eq!(reference::search(&parsed.program, Bounds::default()), expected, "{fence}");
        }
    }
}

#[test]
fn bad_ir_is_refused_with_its_cause() {
    let main = |body: &str| format!("define i32 @main() {{\n{body}\n}}\n");
    for (text, expected) in [
        ("int main() {}".into(), "a definition of LLVM IR"),
        ("target triple = \"aarch64-linux-gnu\"".into(), "not for x86-64"),
        ("define i32 @main() {\n ret i32 0".into(), "no closing"),
        ("@x = global i32 0".into(), "no function `main`"),
        (main("frob i32 0"), "an instruction"),
        (main("ret i32 %x"), "`%x` is not defined"),
        (main("br label %x"), "no block `x`"),
        (main("%x = alloca i32"), "does not end in a jump"),
        (main("%x = alloca %t"), "`%t` is not defined"),
        (format!("%t = type {{ %t }}\n{}", main("%x = alloca %t")), "levels of nesting"),
        (
            main(&format!("%x = alloca {}i8{}", "[1 x ".repeat(500), "]".repeat(500))),
            "levels of nesting",
        ),
        (
            main(&format!("ret i32 {}0{}", "add (i32 1, i32 ".repeat(500), ")".repeat(500))),
            "levels of nesting",
        ),
    ] {
        assert_refused(&text, Format::LlvmIr, expected);
    }
}

#[test]
fn damaged_ir_is_read_or_refused_with_a_place() {
    let text = store_buffering("ptr", "fence seq_cst");
    let words = Vec::from_iter(text.split_inclusive([' ', '\n']));
    let position = || 0..words.len();
    for_all(
        300,
        proptest::collection::vec((position(), proptest::option::of(position())), 1..3),
        |edits| {
            let mut damaged = words.clone();
            edits
                .into_iter()
                .for_each(|(at, other)| damaged[at] = other.map_or("", |other| words[other]));
            let damaged = damaged.concat();
            match parse(&damaged, Format::LlvmIr, &Overrides::default()) {
                Ok(parsed) => assert!(!parsed.program.processes.is_empty()),
                Err(error) => assert!(error.render("test.ll", &damaged).contains("test.ll")),
            }
        },
    );
}
