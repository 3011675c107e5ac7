//! The grammar of the table of instructions, one column per thread.
//!
//! Invariant: an instruction that comes out has at most one memory operand, and is one that x86
//! has, apart from the liberties that herd takes with `cmpxchg` and with immediates.

use super::condition::OPENERS;
use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::limits;
use crate::frontend::litmus::spelling;
use crate::frontend::litmus::syntax::{Architecture, Test};
use crate::frontend::litmus::x86::{
    ACCUMULATOR, Address, Instruction, MEMORY, Operand, Operation, Slot, Width,
};
use crate::frontend::table::Table;
use crate::frontend::tokens::Tokens;
use crate::program::Origin;

/// What is still open in a thread's column.
#[derive(Default)]
struct Column<'a> {
    labels: Table<'a, usize>,
    /// Each jump's index and label.
    jumps: Vec<(usize, Token<'a>)>,
    /// A `lock` that waits for its instruction.
    lock: Option<Token<'a>>,
    /// The instructions that give no width.
    unsized_accesses: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Written {
    operand: Operand,
    address: Option<Address>,
    width: Option<Width>,
}

const ABSENT: Written = Written { operand: Operand::Immediate(0), address: None, width: None };

pub fn register(tokens: &mut Tokens) -> Result<(Slot, Width)> {
    tokens.eat("%");
    let name = tokens.name("a register")?;
    spelling::register(name.text)
        .ok_or_else(|| name.error(format!("the register `{}` is not supported", name.text)))
}

fn is_at_register(tokens: &Tokens) -> bool {
    tokens.at("%") || spelling::register(tokens.peek().text).is_some()
}

fn is_after_code(tokens: &Tokens) -> bool {
    let next = tokens.ahead(1).text;
    tokens.at_end() || next == "exists" || (OPENERS.contains(&tokens.peek().text) && next != ":")
}

impl<'a> Test<'a> {
    pub(super) fn code(&mut self, tokens: &mut Tokens<'a>) -> Result<()> {
        let count = self.threads.len();
        let mut columns: Vec<Column> = self.threads.iter().map(|_| Column::default()).collect();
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
        for (thread, column) in columns.into_iter().enumerate() {
            if let Some(lock) = column.lock {
                return Err(lock.error("no instruction follows this `lock`"));
            }
            for (jump, label) in column.jumps {
                let found = column.labels.position(label, "label")?;
                self.threads[thread].code[jump].destination = column.labels.0[found];
            }
            for index in column.unsized_accesses {
                let instruction = &mut self.threads[thread].code[index];
                if let Some(Address::Direct(location)) = instruction.address {
                    let storage = self.locations.0[location];
                    instruction.width = storage.accessed.or(storage.declared).unwrap_or(Width(32));
                }
            }
        }
        Ok(())
    }

    fn cell(
        &mut self,
        tokens: &mut Tokens<'a>,
        thread: usize,
        column: &mut Column<'a>,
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
        column: &mut Column<'a>,
    ) -> Result<Instruction> {
        let (start, index) = (tokens.position, self.threads[thread].code.len());
        let name = tokens.name("an instruction")?;
        let (operation, suffix) = spelling::mnemonic(name.text).ok_or_else(|| {
            let error = name.error(format!("the instruction `{}` is not supported", name.text));
            error.suggesting(name.text, ["exists", "forall", "locations", "filter", "mfence"])
        })?;
        if let Operation::Jump(_) = operation {
            column.jumps.push((index, tokens.name("a label")?));
        }
        let (target, source) = self.operands(tokens, thread, operation)?;
        let (span, lock) = (tokens.span_since(start), column.lock.take());
        if let Some(problem) = problem(operation, target, source, lock.is_some()) {
            return Err(SourceError::new(span, format!("`{}` {problem}", name.text)));
        }
        if suffix.is_none() && target.width.zip(source.width).is_some_and(|(a, b)| a != b) {
            return Err(SourceError::new(span, "mixed-size operands are not supported"));
        }
        let implied = matches!(operation, Operation::Set(_)).then_some(Width(8));
        let given = suffix.or(target.width).or(source.width);
        let given = if target.address.is_some() { given.or(implied) } else { implied.or(given) };
        let (width, address) = (given.unwrap_or(Width(32)), target.address.or(source.address));
        let accumulator = (operation == Operation::CompareExchange).then_some(ACCUMULATOR);
        for operand in
            [target.operand, source.operand].into_iter().chain(accumulator.map(Operand::Slot))
        {
            match (operand, address) {
                (Operand::Slot(MEMORY), _) if given.is_none() => {
                    column.unsized_accesses.push(index)
                }
                (Operand::Slot(MEMORY), Some(Address::Direct(location))) => {
                    self.locations.0[location].accessed.get_or_insert(width);
                }
                (Operand::Slot(MEMORY), _) | (Operand::Immediate(_), _) => {}
                (Operand::Slot(slot), _) => self.note_access(thread, slot, width),
            }
        }
        let text = tokens.text_since(start);
        let text = lock.map_or(text.clone(), |lock| format!("{} {text}", lock.text).into());
        Ok(Instruction {
            operation,
            width,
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
    ) -> Result<(Written, Written)> {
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
            Exchange | CompareExchange if first.address.or(second.address).is_some() => {
                first.address.is_some()
            }
            _ => self.architecture == Architecture::X86,
        };
        Ok(if is_target_first { (first, second) } else { (second, first) })
    }

    fn operand(&mut self, tokens: &mut Tokens<'a>, thread: usize) -> Result<Written> {
        let mut width = None;
        if tokens.ahead(1).text.eq_ignore_ascii_case("ptr") || tokens.ahead(1).text == "[" {
            width = spelling::operand_size(tokens.peek().text);
            tokens.position += usize::from(width.is_some());
            let _ = tokens.eat("ptr") || tokens.eat("PTR");
        }
        let first = tokens.peek();
        let address = if tokens.at("(") || tokens.at("[") {
            self.address(tokens, thread)?
        } else if is_at_register(tokens) {
            let (slot, width) = register(tokens)?;
            return Ok(Written { operand: Operand::Slot(slot), address: None, width: Some(width) });
        } else if first.kind == Kind::Name {
            let location = self.location(tokens)?;
            if !["(", "%", "rip", ")"].into_iter().all(|text| tokens.eat(text)) {
                let (error, name) = (first.error("this operand is not supported"), first.text);
                return Err(error.with_help(format!("memory is written `({name})` or `[{name}]`")));
            }
            Address::Direct(location)
        } else {
            tokens.eat("$");
            let value = self.value(tokens)?;
            if !tokens.at("(") && !tokens.at("[") {
                return Ok(Written { operand: Operand::Immediate(value), ..ABSENT });
            } else if value != 0 {
                return Err(offset_error(first));
            }
            self.address(tokens, thread)?
        };
        Ok(Written { operand: Operand::Slot(MEMORY), address: Some(address), width })
    }

    fn address(&mut self, tokens: &mut Tokens<'a>, thread: usize) -> Result<Address> {
        let close = if tokens.advance().text == "(" { ")" } else { "]" };
        let is_named = |(_, width): (Slot, Width)| width >= Width(32);
        let address =
            if tokens.at("%") || spelling::register(tokens.peek().text).is_some_and(is_named) {
                let (slot, _) = register(tokens)?;
                self.note_access(thread, slot, self.architecture.word());
                Address::InRegister(slot)
            } else {
                Address::Direct(self.location(tokens)?)
            };
        if matches!(tokens.peek().text, "+" | "-" | ",") {
            return Err(offset_error(tokens.peek()));
        }
        tokens.expect(close).map(|_| address)
    }
}

fn offset_error(at: Token) -> SourceError {
    at.error("an offset from an address is not supported, as it makes mixed-size or array accesses")
}

/// Why x86 has no such instruction, to follow its name.
fn problem(
    operation: Operation,
    target: Written,
    source: Written,
    is_locked: bool,
) -> Option<&'static str> {
    use Operation::*;
    let is_immediate = |written: Written| matches!(written.operand, Operand::Immediate(_));
    let is_shift = matches!(operation, ShiftLeft | ShiftRight | ShiftRightSigned);
    let can_lock = target.address.is_some()
        && !is_shift
        && !matches!(operation, Move | MoveIf(_) | Set(_) | Compare | Test);
    Some(match operation {
        _ if is_locked && !can_lock => {
            "cannot be locked: `lock` needs a read-modify-write of memory"
        }
        Nop | Fence | Jump(_) => return None,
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
        _ => return None,
    })
}
