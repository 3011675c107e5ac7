//! C and C++, by way of the IR that clang makes of them. `docs/c.md` says what a program means.
//!
//! [`clang`] compiles, and [`ir`] parses. [`evaluator`] runs each thread as far as constants take it,
//! and finds out where pointers can lead. [`residual`] makes a program of the code that is left.
//!
//! Invariant: where the program may do something that is not modelled, a step is left that fails with
//! a [`crate::program::Trouble`] saying so. Nothing is guessed, and nothing is dropped in silence.

mod clang;
mod evaluator;
mod ir;
mod liveness;
mod memory;
mod names;
mod outline;
mod residual;
mod sources;
mod state;
#[cfg(test)]
mod tests;
mod values;
mod word;

use itertools::Itertools;

pub use self::clang::compile;
use self::evaluator::Evaluator;
use self::ir::{
    Callee, Function, Module, Operand, Operation, Statement, Symbol, SymbolId, Type, Typed,
};
pub use self::sources::Input;
use self::sources::Sources;
use super::error::{Result, SourceError};
use super::{Overrides, Parsed, limits};
use crate::budget::Budget;

const RUNTIME: &str = include_str!("runtime.ll");
const SCOPE_OF_VERDICT: &str =
    "the verdict is for x86 with the accesses in source order, and not for the C11 memory model";

pub fn parse(input: Input, overrides: &Overrides) -> Result<Parsed> {
    limits::FILE_BYTES.check(input.ir.len(), &super::error::WHOLE_FILE)?;
    let mut module = ir::parse(input.ir, RUNTIME)?;
    let entry = add_entry(&mut module)?;
    let evaluator = Evaluator::run(&module, entry, Sources::new(&module, input), overrides)?;
    let mut parsed = residual::assemble(evaluator)?;
    if overrides.check_hangs {
        parsed.program.forbid_hangs();
        parsed.notes.extend(parsed.program.endless_process().map(|name| {
            format!("threads of `{name}` never end, so `--check-hangs` takes it for a hang whenever they are left waiting")
        }));
    }
    if log::log_enabled!(log::Level::Debug) {
        let text = super::print(&parsed.program.clone().contracted(), "", &Budget::default());
        log::debug!("C: the program is\n{}", text.unwrap_or_else(|stop| stop.to_string()));
    }
    parsed.notes.push(SCOPE_OF_VERDICT.into());
    Ok(parsed)
}

/// Adds the function that the first thread runs: the constructors of globals, and then `main`.
fn add_entry(module: &mut Module) -> Result<SymbolId> {
    let main = module.symbols.get_index_of("main").filter(|&main| module.function(main).is_some());
    let main = main.ok_or_else(|| {
        SourceError::whole_file("there is no function `main`")
            .with_help("write one that starts the threads")
    })?;
    let pointer = |operand| Typed { of_type: Type::POINTER, operand };
    let symbol =
        |name| Operand::Symbol(module.symbols.get_index_of(name).expect("the runtime has it"));
    let entries = match module.symbols.get("llvm.global_ctors") {
        Some(Symbol::Variable(variable))
            if let Some(Operand::Aggregate(entries)) = &variable.initial =>
        {
            &entries[..]
        }
        _ => &[],
    };
    let constructors = entries.iter().filter_map(|entry| match &entry.operand {
        Operand::Aggregate(fields)
            if let [Typed { operand: Operand::Integer(priority), .. }, function, ..] =
                &fields[..] =>
        {
            Some((*priority, function))
        }
        _ => None,
    });
    let constructors = constructors
        .sorted_by_key(|constructor| constructor.0)
        .map(|constructor| (constructor.1.operand.clone(), vec![]));
    let arguments =
        [Operand::Integer(1), symbol("pivotmc.argv"), Operand::Zero].map(pointer).to_vec();
    let calls = constructors.chain([
        (Operand::Symbol(main), arguments),
        (symbol("pthread_exit"), vec![pointer(Operand::Zero)]),
    ]);
    let operations = calls.map(|(callee, arguments)| Operation::Call {
        callee: Callee::Pointer(pointer(callee)),
        arguments,
        result: Type::Void,
    });
    let block = operations.chain([Operation::Unreachable]).map(|operation| Statement {
        result: None,
        operation,
        debug: None,
        offset: None,
    });
    let entry = Function { blocks: vec![block.collect()], debug: None, ..Function::default() };
    Ok(module.symbols.insert_full("main.entry", Symbol::Function(entry)).0)
}
