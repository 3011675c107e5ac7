//! The operands of an instruction: registers, constants and memory, in Intel or AT&T syntax.

use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::litmus::spelling;
use crate::frontend::litmus::syntax::{Architecture, Subject, Test};
use crate::frontend::litmus::x86::{Address, MEMORY, Operand, STACK_POINTER, Slot, Width};
use crate::frontend::tokens::Tokens;

/// An operand, with what its spelling says about it.
#[derive(Clone, Copy)]
pub struct ParsedOperand {
    pub operand: Operand,
    pub address: Option<Address>,
    /// Added to the address. Only the stack pointer may have one.
    pub offset: i64,
    /// From the name of a register or from `dword ptr`. A symbolic register has none.
    pub width: Option<Width>,
}

/// Stands for an operand that the instruction does not have.
pub const ABSENT: ParsedOperand =
    ParsedOperand { operand: Operand::Immediate(0), address: None, offset: 0, width: None };

impl ParsedOperand {
    pub fn register(self) -> Option<Slot> {
        match self.operand {
            Operand::Slot(slot) if slot != MEMORY => Some(slot),
            _ => None,
        }
    }
}

impl<'a> Test<'a> {
    pub(super) fn operand(
        &mut self,
        tokens: &mut Tokens<'a>,
        thread: usize,
    ) -> Result<ParsedOperand> {
        let width = operand_size(tokens);
        let first = tokens.peek();
        let (address, offset) = if tokens.at("(") || tokens.at("[") {
            self.address(tokens, thread, 0)?
        } else if first.kind == Kind::Name && tokens.ahead(1).text == "(" {
            (self.rip_relative(tokens)?, 0)
        } else if tokens.at("%") || spelling::register(first.text).is_some() {
            let (slot, width) = self.register(tokens, thread)?;
            return Ok(ParsedOperand { operand: Operand::Slot(slot), width, ..ABSENT });
        } else if first.kind == Kind::Name {
            return Err(bare_name(first));
        } else {
            tokens.eat("$");
            let value = self.value(tokens)?;
            if !tokens.at("(") && !tokens.at("[") {
                return Ok(ParsedOperand { operand: Operand::Immediate(value), ..ABSENT });
            }
            self.address(tokens, thread, value as i64)?
        };
        if offset != 0 && address != Address::InRegister(STACK_POINTER) {
            return Err(offset_error(first));
        }
        Ok(ParsedOperand { operand: Operand::Slot(MEMORY), address: Some(address), offset, width })
    }

    /// A machine register, or a symbolic one such as `%flag`, which exists from its first mention.
    pub(super) fn register(
        &mut self,
        tokens: &mut Tokens<'a>,
        thread: usize,
    ) -> Result<(Slot, Option<Width>)> {
        let has_percent = tokens.eat("%");
        let name = tokens.name("a register")?;
        if let Some((slot, width)) = self.architecture.register(name.text) {
            return Ok((slot, Some(width)));
        }
        if !has_percent || spelling::is_unsupported_register(name.text) {
            return Err(name.error(format!("the register `{}` is not supported", name.text)));
        }
        let (slot, is_new) =
            self.threads[thread].extra_register(format!("%{}", name.text), &name.span())?;
        if is_new {
            self.symbolic.entry(name.text).or_default().push(Subject::Register { thread, slot });
        }
        Ok((slot, None))
    }

    /// `x(%rip)`, which is how compilers write a global.
    fn rip_relative(&mut self, tokens: &mut Tokens<'a>) -> Result<Address> {
        let name = tokens.peek();
        let location = self.location(tokens)?;
        let has_offset = split_offset(name.text).is_some();
        if has_offset || !["(", "%", "rip", ")"].into_iter().all(|text| tokens.eat(text)) {
            return Err(offset_error(name));
        }
        Ok(Address::Direct(location))
    }

    /// An address in brackets or parentheses, with the sum of `offset` and any offset inside.
    fn address(
        &mut self,
        tokens: &mut Tokens<'a>,
        thread: usize,
        mut offset: i64,
    ) -> Result<(Address, i64)> {
        let close = if tokens.advance().text == "(" { ")" } else { "]" };
        let has_percent = tokens.at("%");
        let name = tokens.ahead(has_percent.into());
        // Names may hold `-`, so `ESP-4` is a single token.
        let (base, below) = split_offset(name.text).unwrap_or((name.text, 0));
        // Too narrow for an address, `al` or `si` is the name of a location here.
        let pointer = self.architecture.register(base).filter(|&(_, width)| width >= Width(32));
        let address = if let Some((slot, _)) = pointer {
            tokens.position += 1 + usize::from(has_percent);
            offset = offset.wrapping_sub(below);
            Address::InRegister(slot)
        } else if has_percent {
            Address::InRegister(self.register(tokens, thread)?.0)
        } else if name.kind == Kind::Number {
            return Err(name.error("a number as an address is not supported: name the location"));
        } else {
            Address::Direct(self.location(tokens)?)
        };
        if matches!(tokens.peek().text, "+" | "-") && tokens.ahead(1).kind == Kind::Number {
            tokens.eat("+");
            offset = offset.wrapping_add(self.value(tokens)? as i64);
        }
        if matches!(tokens.peek().text, "+" | "-" | "*" | ",") {
            return Err(offset_error(tokens.peek()));
        }
        tokens.expect(close).map(|_| (address, offset))
    }
}

/// Takes Intel's `dword ptr` or `dword`, if it comes next.
fn operand_size(tokens: &mut Tokens) -> Option<Width> {
    let has_ptr = tokens.ahead(1).text.eq_ignore_ascii_case("ptr");
    let width = spelling::operand_size(tokens.peek().text)
        .filter(|_| has_ptr || tokens.ahead(1).text == "[")?;
    tokens.position += 1 + usize::from(has_ptr);
    Some(width)
}

/// Splits `name-4` into the name and the number.
fn split_offset(text: &str) -> Option<(&str, i64)> {
    let (name, digits) = text.split_once('-')?;
    let (digits, radix) = digits.strip_prefix("0x").map_or((digits, 10), |digits| (digits, 16));
    Some((name, i64::from_str_radix(digits, radix).ok()?))
}

/// Skips the operand of a long `nop`, as in `nopw %cs:0(%rax,%rax,1)`, which is never accessed.
pub fn skip_unused(tokens: &mut Tokens) -> Result<()> {
    operand_size(tokens);
    if tokens.eat("%") || tokens.ahead(1).text == ":" || is_register(tokens.peek()) {
        tokens.name("a register")?;
        if !tokens.eat(":") {
            return Ok(());
        }
    }
    if tokens.eat("-") || tokens.peek().kind == Kind::Number {
        tokens.wide_number()?;
    }
    if tokens.at("(") || tokens.at("[") {
        let close = if tokens.advance().text == "(" { ")" } else { "]" };
        while !tokens.at(close) && !matches!(tokens.peek().text, "|" | ";" | "") {
            tokens.advance();
        }
        tokens.expect(close)?;
    }
    Ok(())
}

fn is_register(token: Token) -> bool {
    spelling::register(token.text).is_some()
}

/// Refuses operands in the syntax of the other architecture. The two put the target at opposite
/// ends, so a store would silently be read as a load.
pub fn check_syntax(
    architecture: Architecture,
    operands: &[Token],
    has_size_suffix: bool,
) -> std::result::Result<(), &'static str> {
    let has = |text: &str| operands.iter().any(|token| token.text.eq_ignore_ascii_case(text));
    let before = |at: usize| at.checked_sub(1).map_or("", |at| operands[at].text);
    let names = operands.iter().enumerate().filter(|(_, token)| token.kind == Kind::Name);
    let mut names = names.map(|(at, token)| (before(at), token.text));
    let is_register = |name: &str| architecture.register(name).is_some();
    if architecture == Architecture::X86 {
        // herd allows `(EAX)` and symbolic registers here.
        let is_att = names.any(|(before, name)| match before {
            "%" => is_register(name) || name == "rip",
            "(" => !is_register(split_offset(name).map_or(name, |(base, _)| base)),
            _ => false,
        });
        if is_att {
            return Err("has AT&T operands, but `X86` takes Intel's, as in `MOV [x],EAX`");
        }
        return Ok(());
    }
    let has_size = names.clone().any(|(before, name)| {
        matches!(before, "" | ",") && spelling::operand_size(name).is_some() && has("[")
    });
    let looks_intel = has("[") || names.any(|(before, name)| before != "%" && is_register(name));
    // herd allows `movl $1,[x]` and `movl (x),eax`, whose order is not in doubt.
    let is_att = has("$") || (has_size_suffix && (has("%") || has("(")));
    if has_size || (has(",") && looks_intel && !is_att) {
        return Err("has Intel operands, but `X86_64` takes AT&T's, as in `movl %eax,(x)`");
    }
    Ok(())
}

fn bare_name(name: Token) -> SourceError {
    let text = name.text;
    if spelling::is_unsupported_register(text) {
        return name.error(format!("the register `{text}` is not supported"));
    }
    name.error("this operand is not supported")
        .with_help(format!("memory is written `[{text}]` for X86, and `({text})` for X86_64"))
}

pub const OFFSETS_ARE_REFUSED: &str =
    "an offset from an address is not supported, as it makes mixed-size or array accesses";

fn offset_error(at: Token) -> SourceError {
    at.error(OFFSETS_ARE_REFUSED)
}
