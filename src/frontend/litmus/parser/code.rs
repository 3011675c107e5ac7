//! The grammar of the table of instructions, one column per thread.
//!
//! Invariant: a parsed instruction has at most one memory operand.

use super::condition::OPENERS;
use super::operand::{self, ABSENT, ParsedOperand};
use super::stack::{self, StackAccess};
use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::limits;
use crate::frontend::litmus::spelling;
use crate::frontend::litmus::syntax::{Architecture, Test};
use crate::frontend::litmus::x86::{
    ACCUMULATOR, Address, Instruction, Operand, Operation, STACK_POINTER, Slot, Width,
};
use crate::frontend::table::Table;
use crate::frontend::tokens::Tokens;
use crate::program::Origin;

/// What can only be settled once a thread's whole column has been read.
#[derive(Default)]
struct Unresolved<'a> {
    labels: Table<'a, usize>,
    /// Each jump's index and label. `ret` has no label.
    jumps: Vec<(usize, Option<Token<'a>>)>,
    /// A `lock` that waits for its instruction.
    lock: Option<Token<'a>>,
    /// The instructions that access memory and give no width.
    unsized_accesses: Vec<usize>,
    stack_accesses: Vec<StackAccess>,
}

fn is_after_code(tokens: &Tokens) -> bool {
    let next = tokens.ahead(1).text;
    tokens.at_end() || next == "exists" || (OPENERS.contains(&tokens.peek().text) && next != ":")
}

impl<'a> Test<'a> {
    pub(super) fn code(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        let count = self.threads.len();
        let mut columns: Vec<Unresolved> =
            self.threads.iter().map(|_| Unresolved::default()).collect();
        while !(is_after_code(tokens) && !tokens.at(";") && !tokens.at("|")) {
            for (thread, column) in columns.iter_mut().enumerate() {
                self.cell(tokens, thread, column)?;
                let end = if thread + 1 == count { ";" } else { "|" };
                if !tokens.eat(end) {
                    let help =
                        format!("each row has {count} columns, with `|` between and `;` after");
                    return Err(tokens.expected(&format!("`{end}`")).with_help(help));
                }
            }
        }
        columns.into_iter().enumerate().try_for_each(|(thread, rest)| self.resolve(thread, rest))
    }

    fn resolve(&mut self, thread: usize, column: Unresolved) -> Result<()> {
        if let Some(lock) = column.lock {
            return Err(lock.error("no instruction follows this `lock`"));
        }
        let code = &mut self.threads[thread].code;
        for (jump, label) in column.jumps {
            code[jump].destination = match label {
                Some(label) => column.labels.0[column.labels.position(label, "label")?],
                None => code.len(),
            };
        }
        for index in column.unsized_accesses {
            if let Some(Address::Direct(location)) = code[index].address {
                let storage = self.locations.0[location];
                code[index].width = storage.accessed.unwrap_or(storage.type_width());
            }
        }
        stack::resolve(self, thread, column.stack_accesses)
    }

    /// One cell of the table: any labels, then an instruction or nothing.
    fn cell(
        &mut self,
        tokens: &mut Tokens<'a>,
        thread: usize,
        column: &mut Unresolved<'a>,
    ) -> Result<()> {
        while tokens.peek().kind == Kind::Name && tokens.ahead(1).text == ":" {
            column.labels.declare(tokens.advance(), self.threads[thread].code.len())?;
            tokens.advance();
        }
        if tokens.peek().text.eq_ignore_ascii_case("lock") {
            let lock = *column.lock.insert(tokens.advance());
            // In the last column, a `;` at the end of the line ends the row.
            if thread + 1 < self.threads.len() || tokens.ahead(1).line() == lock.line() {
                tokens.eat(";");
            }
        }
        if tokens.at("|") || tokens.at(";") {
            return Ok(());
        }
        let instruction = self.instruction(tokens, thread, column)?;
        let code = &mut self.threads[thread].code;
        limits::LITMUS_ITEMS.check(code.len() + 1, &instruction.span)?;
        code.push(instruction);
        Ok(())
    }

    fn instruction(
        &mut self,
        tokens: &mut Tokens<'a>,
        thread: usize,
        column: &mut Unresolved<'a>,
    ) -> Result<Instruction> {
        let (start, index) = (tokens.position, self.threads[thread].code.len());
        let name = tokens.name("an instruction")?;
        let (operation, suffix) = spelling::mnemonic(name.text).ok_or_else(|| {
            let error = name.error(format!("the instruction `{}` is not supported", name.text));
            error.suggesting(name.text, ["exists", "forall", "locations", "filter", "mfence"])
        })?;
        let mnemonic = name.text.to_ascii_lowercase();
        if let Operation::Jump(_) = operation {
            let label = (!mnemonic.starts_with("ret")).then(|| tokens.name("a label"));
            column.jumps.push((index, label.transpose()?));
        } else if mnemonic.starts_with("nop") {
            operand::skip_unused(tokens)?;
        }
        let first_operand = tokens.position;
        let (target, source) = self.operands(tokens, thread, operation)?;
        let (span, lock) = (tokens.span_since(start), column.lock.take());
        operand::check_syntax(self.architecture, tokens.since(first_operand), suffix.is_some())
            .and_then(|()| check_operands(operation, target, source, lock.is_some()))
            .map_err(|why| SourceError::new(span.clone(), format!("`{}` {why}", name.text)))?;
        if suffix.is_none() && target.width.zip(source.width).is_some_and(|(a, b)| a != b) {
            return Err(SourceError::new(span, "mixed-size operands are not supported"));
        }
        // The width comes from the suffix or an operand. `setcc` computes a byte unless told to
        // store more.
        let implied = matches!(operation, Operation::Set(_)).then_some(Width(8));
        let given = suffix.or(target.width).or(source.width);
        let given = if target.address.is_some() { given.or(implied) } else { implied.or(given) };
        let (word, address) = (self.architecture.word(), target.address.or(source.address));
        let width = given.unwrap_or(if address.is_some() { Width(32) } else { word });
        match (address, given) {
            (Some(Address::Direct(location)), Some(width)) => {
                self.locations.0[location].accessed.get_or_insert(width);
            }
            (Some(Address::Direct(_)), None) => column.unsized_accesses.push(index),
            (Some(Address::InRegister(pointer)), _) => self.note_access(thread, pointer, word),
            (None, _) => {}
        }
        if address == Some(Address::InRegister(STACK_POINTER)) {
            let offset = if target.address.is_some() { target.offset } else { source.offset };
            column.stack_accesses.push(StackAccess { instruction: index, offset });
        }
        let accumulator = (operation == Operation::CompareExchange).then_some(ACCUMULATOR);
        let registers = [target, source].into_iter().filter_map(ParsedOperand::register);
        for slot in registers.chain(accumulator) {
            // The width of an unsized access is not known yet.
            self.note_access(thread, slot, given.unwrap_or(word));
        }
        // herd accepts `MOVB EAX,[x]`, and replaces the whole register.
        let is_whole = |operand: ParsedOperand| {
            operand.register().is_some() && operand.width.is_none_or(|named| named.0 >= 32)
        };
        let text = tokens.text_since(start);
        let text = lock.map_or(text.clone(), |lock| format!("{} {text}", lock.text).into());
        Ok(Instruction {
            operation,
            width,
            source_width: source.register().and(source.width).unwrap_or(Width(64)),
            keeps_upper_bits: width.0 < 32 && !is_whole(target) && !is_whole(source),
            target: target.operand,
            source: source.operand,
            address,
            is_atomic: address.is_some() && (lock.is_some() || operation == Operation::Exchange),
            destination: 0,
            origin: Origin::statement(name.line(), text),
            span: lock.map_or(span.start, |lock| lock.start())..span.end,
        })
    }

    fn note_access(&mut self, thread: usize, slot: Slot, width: Width) {
        let accessed = &mut self.threads[thread].registers[slot].accessed;
        *accessed = Some(width).max(*accessed);
    }

    /// The target and the source.
    fn operands(
        &mut self,
        tokens: &mut Tokens<'a>,
        thread: usize,
        operation: Operation,
    ) -> Result<(ParsedOperand, ParsedOperand)> {
        use Operation::*;
        let first = match operation {
            Nop | Fence | Jump(_) => return Ok((ABSENT, ABSENT)),
            _ => self.operand(tokens, thread)?,
        };
        if let Increment | Decrement | Negate | Not | Set(_) = operation {
            return Ok((first, ABSENT));
        }
        tokens.expect(",")?;
        let second = self.operand(tokens, thread)?;
        let is_target_first = match operation {
            // herd puts the memory operand of `cmpxchg` first and assemblers last. Both are meant
            // as the target.
            Exchange | CompareExchange if first.address.or(second.address).is_some() => {
                first.address.is_some()
            }
            _ => self.architecture == Architecture::X86,
        };
        Ok(if is_target_first { (first, second) } else { (second, first) })
    }
}

/// Refuses what x86 has no instruction for. The reason reads on from the mnemonic.
fn check_operands(
    operation: Operation,
    target: ParsedOperand,
    source: ParsedOperand,
    is_locked: bool,
) -> std::result::Result<(), &'static str> {
    use Operation::*;
    let is_immediate = |written: ParsedOperand| matches!(written.operand, Operand::Immediate(_));
    let is_shift = matches!(operation, ShiftLeft | ShiftRight | ShiftRightSigned);
    let can_lock = target.address.is_some()
        && !is_shift
        && !matches!(operation, Move | MoveIf(_) | Set(_) | Compare | Test);
    Err(match operation {
        _ if is_locked && !can_lock => {
            "cannot be locked: `lock` needs a read-modify-write of memory"
        }
        Nop | Fence | Jump(_) => return Ok(()),
        _ if is_immediate(target) => {
            "cannot have a constant as its target, which X86 puts first and X86_64 last"
        }
        _ if target.address.is_some() && source.address.is_some() => {
            "cannot have two memory operands"
        }
        Exchange | ExchangeAdd | CompareExchange
            if is_immediate(source) || source.address.is_some() =>
        {
            "needs a register as its source"
        }
        _ if is_shift && !matches!(source.operand, Operand::Immediate(1..=31)) => {
            "is supported only with a constant count from 1 to 31"
        }
        MoveIf(_) if target.address.is_some() => "needs a register as its target",
        _ => return Ok(()),
    })
}
