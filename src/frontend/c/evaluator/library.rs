//! The functions of the C and C++ libraries, and those of SV-COMP's `__VERIFIER_` convention.

use itertools::Itertools;

use super::operands::{bits_of, scalars};
use super::{Evaluator, Halt, Outcome, unsupported, violation};
use crate::frontend::c::ir::{Arithmetic, Operand, Type, Typed};
use crate::frontend::c::word::Word;
use crate::program::{BinaryOp, Expr, Instruction};

/// They give 0, and change nothing that a program can observe here.
const IDLE: &[&str] = &[
    "printf",
    "fprintf",
    "vprintf",
    "vfprintf",
    "dprintf",
    "__printf_chk",
    "__fprintf_chk",
    "puts",
    "fputs",
    "putchar",
    "putc",
    "fputc",
    "fwrite",
    "fflush",
    "perror",
    "setbuf",
    "setvbuf",
    "sched_yield",
    "pthread_yield",
    "thrd_yield",
    "sleep",
    "usleep",
    "nanosleep",
    "pthread_detach",
    "pthread_attr_init",
    "pthread_attr_destroy",
    "pthread_attr_setdetachstate",
    "pthread_attr_setstacksize",
    "pthread_setname_np",
    "pthread_setaffinity_np",
    "pthread_mutex_init",
    "pthread_mutex_destroy",
    "pthread_mutexattr_init",
    "pthread_mutexattr_destroy",
    "pthread_cond_init",
    "pthread_cond_destroy",
    "pthread_condattr_init",
    "pthread_condattr_destroy",
    "pthread_rwlock_init",
    "pthread_rwlock_destroy",
    "pthread_spin_init",
    "pthread_spin_destroy",
    "pthread_barrier_destroy",
    "sem_destroy",
    "__cxa_atexit",
    "__cxa_thread_atexit",
    "srand",
    // Hints for checkers that need bounds on loops.
    "__VERIFIER_loop_begin",
    "__VERIFIER_loop_bound",
    "__VERIFIER_spin_start",
    "__VERIFIER_spin_end",
    // The constructors and destructors of `std::ios_base::Init`, `std::thread::_State` and `std::condition_variable`.
    "_ZNSt8ios_base4InitC1Ev",
    "_ZNSt6thread6_StateD2Ev",
    "_ZNSt18condition_variableC1Ev",
    "_ZNSt18condition_variableD1Ev",
];
/// How the mangled names of `operator<<`, `std::endl` and `std::flush` start. Each gives its stream.
const STREAM_OUTPUT: &[&str] =
    &["_ZNSolsE", "_ZStls", "_ZSt4endl", "_ZSt5flush", "_ZNSo5flush", "_ZNSo3put"];

const SYS_FUTEX: u64 = 202;
const FUTEX_WAIT: u64 = 0;
const FUTEX_WAKE: u64 = 1;
const FUTEX_PRIVATE_FLAG: u64 = 128;

impl Evaluator<'_> {
    /// Calls the function `name`, which has no body.
    pub(super) fn library(
        &mut self,
        name: &str,
        arguments: &[Typed],
        result: &Type,
    ) -> Outcome<Vec<Word>> {
        let words = if IDLE.contains(&name) {
            vec![]
        } else if STREAM_OUTPUT.iter().any(|start| name.starts_with(start)) {
            arguments.first().map_or(Ok(vec![]), |stream| self.words(stream))?
        } else {
            let arguments: Vec<_> =
                arguments.iter().map(|argument| self.word(argument)).try_collect()?;
            match name.strip_prefix("llvm.") {
                Some(intrinsic) => self.intrinsic(intrinsic, &arguments)?,
                None => Vec::from_iter(self.function(name, &arguments, result)?),
            }
        };
        let words = words.into_iter().chain(std::iter::repeat(Word::constant(1, 0)));
        Ok(words
            .zip(scalars(result)?)
            .map(|(word, (_, bits))| word.resized(bits, word.is_signed()))
            .collect())
    }

    fn function(&mut self, name: &str, arguments: &[Word], result: &Type) -> Outcome<Option<Word>> {
        let wide = |word: &Word| word.resized(64, false);
        match (name, arguments) {
            ("__assert_fail" | "__assert_perror_fail" | "__assert", _) => {
                violation("the assertion fails")?
            }
            ("abort" | "reach_error" | "__VERIFIER_error", _) => {
                violation(&format!("`{name}` is called"))?
            }
            ("_ZSt9terminatev", _) => violation("`std::terminate` is called")?,
            ("__VERIFIER_assert", [condition]) => {
                self.require(&condition.test(BinaryOp::Ne, 0), || violation("the assertion fails"))?
            }
            ("__VERIFIER_assume", [condition]) => self.assume(&condition.test(BinaryOp::Ne, 0))?,
            ("exit" | "_exit" | "_Exit" | "quick_exit", _) => self.assume(&Word::constant(1, 0))?,
            ("__VERIFIER_atomic_begin", _) => self.begin_atomic()?,
            ("__VERIFIER_atomic_end", _) => self.end_atomic(),
            ("__VERIFIER_nondet_float" | "__VERIFIER_nondet_double", _) => {
                unsupported("floating-point arithmetic")?
            }
            ("__VERIFIER_nondet_bool", _) => return Ok(Some(self.choose(1, false))),
            _ if let Some(kind) = name.strip_prefix("__VERIFIER_nondet_") => {
                let is_signed = matches!(kind, "char" | "short" | "int" | "long" | "longlong");
                return Ok(Some(self.choose(bits_of(result)?, is_signed)));
            }
            ("rand" | "random", []) => return Ok(Some(self.choose(31, false))),
            // The mangled names are those of `operator new` and `operator delete`.
            ("malloc" | "_Znwm" | "_Znam" | "_ZnwmSt11align_val_t", [size, ..])
            | ("aligned_alloc" | "memalign", [_, size]) => {
                return self.allocate(size, false).map(Some);
            }
            ("calloc", [count, size]) => {
                return self
                    .allocate(&wide(count).apply(Arithmetic::Mul, &wide(size)), true)
                    .map(Some);
            }
            (
                "free"
                | "_ZdlPv"
                | "_ZdaPv"
                | "_ZdlPvm"
                | "_ZdaPvm"
                | "_ZdlPvSt11align_val_t"
                | "_ZdlPvmSt11align_val_t",
                [pointer, ..],
            ) => self.free(&wide(pointer))?,
            ("memcpy" | "memmove", [to, from, length]) => {
                return self.copy(&wide(to), &wide(from), length).map(|()| Some(to.clone()));
            }
            ("memset", [to, byte, length]) => {
                return self.set_bytes(&wide(to), byte, length).map(|()| Some(to.clone()));
            }
            ("pthread_create", [handle, _, function, argument]) => {
                self.create(&wide(handle), &wide(function), &wide(argument))?
            }
            ("pthread_join", [handle, result]) => self.join_thread(&wide(handle), &wide(result))?,
            ("pthread_exit", [result]) => self.end_thread(&wide(result))?,
            ("pthread_self", []) => return self.own_handle().map(Some),
            ("pthread_equal", [a, b]) => return Ok(Some(wide(a).equals(&wide(b)))),
            ("pthread_mutexattr_settype", [_, kind]) if kind.as_constant() == Some(0) => {}
            ("pthread_mutexattr_settype", _) => unsupported("a recursive or error-checking mutex")?,
            ("syscall", [number, rest @ ..]) => {
                return self.system_call(number, &rest.iter().map(wide).collect_vec()).map(Some);
            }
            _ if name == "__cxa_allocate_exception" || name.contains("__throw_") => {
                unsupported("throwing an exception")?
            }
            _ if let Some(result) = self.synchronize(name, arguments)? => return Ok(Some(result)),
            _ => unsupported(format!("the function `{name}`, which this file does not define"))?,
        }
        Ok(None)
    }

    pub(super) fn assume(&mut self, condition: &Word) -> Outcome {
        match condition.as_constant() {
            Some(0) => {
                self.emit(Instruction::Assume(Expr::Const(0)));
                Err(Halt::Ended)
            }
            Some(_) => Ok(()),
            None => {
                self.emit_glue(Instruction::Assume(condition.condition()));
                self.refine(&condition.condition())
            }
        }
    }

    fn system_call(&mut self, number: &Word, arguments: &[Word]) -> Outcome<Word> {
        let number = self.pin(number, "a system call")?;
        let (SYS_FUTEX, [word, operation, value, rest @ ..]) = (number, arguments) else {
            return unsupported(format!("the system call {number}"));
        };
        match self.pin(&operation.resized(32, false), "a futex operation")? & !FUTEX_PRIVATE_FLAG {
            FUTEX_WAIT => {
                let is_timed = rest
                    .first()
                    .map_or(Ok(false), |limit| self.decide(&limit.test(BinaryOp::Ne, 0)))?;
                self.futex_wait(word, value, is_timed)
            }
            FUTEX_WAKE => self.futex_wake(word, value),
            other => unsupported(format!("the futex operation {other}")),
        }
    }

    /// A call that succeeds may change `errno` too, so this need not depend on the result.
    pub(super) fn set_errno(&mut self, value: u64) -> Outcome {
        let symbol = self.module.symbols.get_index_of("pivotmc.errno").expect("the runtime has it");
        let pointer =
            self.word(&Typed { of_type: Type::POINTER, operand: Operand::Symbol(symbol) })?;
        let address = self.target(&pointer, 4, 4)?;
        self.write(address, &Word::constant(32, value))
    }
}
