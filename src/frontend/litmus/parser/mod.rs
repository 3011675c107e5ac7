//! The grammar of litmus tests. This module reads the initial state, and the registers, locations
//! and values that the other sections also use.
//!
//! A location exists from its first mention, and starts at 0 unless it is given a value.

mod code;
mod condition;
mod header;
mod operand;
mod stack;

use header::Header;
use rustc_hash::FxHashMap;

use super::spelling;
use super::syntax::{self, Observed, Proposition, Storage, Subject, Test, ThreadCode};
use super::x86::{LocationId, Width};
use crate::frontend::error::Result;
use crate::frontend::lexer::{self, Dialect, Kind, Token};
use crate::frontend::limits;
use crate::frontend::tokens::Tokens;

const DIALECT: Dialect = Dialect {
    symbols: &[
        ";", "|", ",", "(", ")", "$", "%", ":", "=>", "==", "=", "/\\", "\\/", "[", "]", "{", "}",
        "!=", "<>", "<<", "~", "-", "+", "*", "&",
    ],
    comment: ("(*", "*)"),
    nested_comments: true,
    sigils: b".",
    name_punctuation: b"./-",
    // Directions for other tools follow, in languages of their own.
    last_symbol: Some("<<"),
};

pub fn tokenize(source: &str) -> Result<(Header<'_>, Vec<Token<'_>>)> {
    let header = header::header(source)?;
    let tokens = lexer::tokenize(source, header.end, &DIALECT)?;
    Ok((header, tokens))
}

/// What one entry of the initial state gives to its register or location.
struct Initializer<'a> {
    declared: Option<Width>,
    value: Option<u64>,
    /// The entry's last token, for errors.
    last: Token<'a>,
}

pub fn test<'a>(header: Header<'a>, tokens: &mut Tokens<'a>) -> Result<Test<'a>> {
    let mut test = Test {
        name: header.name,
        architecture: header.architecture,
        locations: Default::default(),
        locations_before_condition: 0,
        threads: vec![],
        symbolic: FxHashMap::default(),
        filter: Proposition::TRUE,
        is_forall: true,
        proposition: Proposition::TRUE,
        condition: tokens.peek(),
    };
    // The initial state names threads, so the row that lists them is read first.
    let mut after_state = tokens.clone();
    let mut open = 0;
    loop {
        match after_state.advance().text {
            "{" => open += 1,
            "}" if open == 1 => break,
            "}" => open -= 1,
            "" => return Err(tokens.peek().error("this `{` is never closed")),
            _ => {}
        }
    }
    after_state.eat(";");
    test.thread_names(&mut after_state)?;
    let symbolic = test.initial_state(tokens)?;
    *tokens = after_state;
    test.code(tokens)?;
    // Only the code tells which thread a symbolic register belongs to.
    for (name, initializer) in symbolic {
        test.initialize(test.symbolic_register(name)?, initializer)?;
    }
    test.locations_before_condition = test.locations.0.len();
    test.final_sections(tokens)?;
    Ok(test)
}

impl<'a> Test<'a> {
    fn thread_names(&mut self, tokens: &mut Tokens) -> Result<()> {
        loop {
            let name = tokens.expect(&format!("P{}", self.threads.len()))?;
            self.threads.push(ThreadCode::default());
            limits::LITMUS_ITEMS.check(self.threads.len(), &name.span())?;
            if !tokens.eat("|") {
                return tokens.expect(";").map(drop);
            }
        }
    }

    /// Returns the entries for symbolic registers, which have to wait for the code.
    fn initial_state(
        &mut self,
        tokens: &mut Tokens<'a>,
    ) -> Result<Vec<(Token<'a>, Initializer<'a>)>> {
        let mut symbolic = vec![];
        tokens.expect("{")?;
        while !tokens.eat("}") {
            if tokens.eat(";") {
                continue;
            }
            let declared = self.declared_type(tokens)?;
            if tokens.eat("%") {
                symbolic.push((tokens.name("a register")?, self.initializer(tokens, declared)?));
            } else {
                let Observed(subject, _) = self.observed(tokens)?;
                let initializer = self.initializer(tokens, declared)?;
                self.initialize(subject, initializer)?;
            }
            if !tokens.at("}") {
                tokens.expect(";")?;
            }
        }
        Ok(symbolic)
    }

    /// Reads `= value` or `= ATOMIC_INIT(value)`, if it comes next.
    fn initializer(
        &mut self,
        tokens: &mut Tokens<'a>,
        declared: Option<Width>,
    ) -> Result<Initializer<'a>> {
        let mut value = None;
        if tokens.eat("=") {
            let is_wrapped = tokens.eat("ATOMIC_INIT") && tokens.eat("(");
            value = Some(self.value(tokens)?);
            if is_wrapped {
                tokens.expect(")")?;
            }
        }
        Ok(Initializer { declared, value, last: tokens.previous() })
    }

    fn initialize(
        &mut self,
        subject: Subject,
        Initializer { declared, value, last }: Initializer,
    ) -> Result<()> {
        let word = self.architecture.word();
        let storage = self.storage_mut(subject);
        storage.declared = declared.or(storage.declared);
        let Some(value) = value else { return Ok(()) };
        if storage.has_initializer && storage.initial != value {
            return Err(last.error("an earlier entry gives this a different initial value"));
        }
        if !word.holds(value) {
            return Err(last.error("this value does not fit in 32 bits"));
        }
        (storage.initial, storage.has_initializer) = (value, true);
        Ok(())
    }

    /// The width of the C type that comes next, if one does.
    fn declared_type(&self, tokens: &mut Tokens) -> Result<Option<Width>> {
        let word = self.architecture.word();
        tokens.eat("_Atomic");
        // A name is a type if something to declare follows it, so a location may be called `short`.
        let mut names = vec![];
        while tokens.peek().kind == Kind::Name && is_declarator(tokens) {
            names.push(tokens.advance());
        }
        if tokens.at("*") {
            while tokens.eat("*") {}
            return Ok(Some(word));
        }
        let mut width = None;
        for name in &names {
            let named = spelling::integer_type(name.text, word).ok_or_else(|| {
                name.error(format!("the type `{}` is not supported", name.text))
                    .with_help("use an integer type such as `int`, or end the entry with `;`")
            })?;
            // In `short int` and `unsigned char`, the word that is not 32 bits wide decides.
            width = width.filter(|&width| width != Width(32)).or(Some(named));
        }
        // herd has no types of several words, so C's rules hold for those with `long`.
        Ok(match names.iter().filter(|name| name.text == "long").count() {
            1 if names.len() > 1 => Some(word),
            2.. => Some(Width(64)),
            _ => width,
        })
    }

    fn storage_mut(&mut self, subject: Subject) -> &mut Storage {
        match subject {
            Subject::Register { thread, slot } => &mut self.threads[thread].registers[slot],
            Subject::Memory(location) => &mut self.locations.0[location],
        }
    }

    fn location(&mut self, tokens: &mut Tokens<'a>) -> Result<LocationId> {
        let name = tokens.name("a memory location")?;
        if tokens.at("[") {
            return Err(name.error("arrays are not supported"));
        }
        let entry = self.locations.0.entry(name.text);
        let location = entry.index();
        entry.or_default();
        limits::LITMUS_ITEMS.check(location + 1, &name.span()).map(|()| location)
    }

    /// The one register that `%name` stands for outside the code.
    fn symbolic_register(&self, name: Token) -> Result<Subject> {
        let text = name.text;
        match self.symbolic.get(text).map(Vec::as_slice) {
            Some(&[register]) => Ok(register),
            Some(_) => Err(name
                .error(format!("the symbolic register `%{text}` is used by several threads"))
                .with_help(format!("name the thread, as in `0:%{text}`"))),
            None => Err(name
                .error(format!("no thread's code has the symbolic register `%{text}`"))
                .with_help("a machine register needs its thread, as in `0:eax`")
                .suggesting(text, self.symbolic.keys().copied())),
        }
    }

    /// `0:rax`, `P0:rax`, `%symbolic`, `x` or `[x]`.
    fn observed(&mut self, tokens: &mut Tokens<'a>) -> Result<Observed> {
        if tokens.eat("%") {
            return Ok(Observed(self.symbolic_register(tokens.name("a register")?)?, Width(64)));
        }
        if tokens.ahead(1).text != ":" {
            let is_bracketed = tokens.eat("[");
            let location = self.location(tokens)?;
            if is_bracketed {
                tokens.expect("]")?;
            }
            return Ok(Observed(Subject::Memory(location), Width(64)));
        }
        let owner = tokens.advance();
        let number = owner.text.strip_prefix('P').unwrap_or(owner.text).parse().ok();
        let thread = number.filter(|&thread| thread < self.threads.len());
        let thread =
            thread.ok_or_else(|| owner.error(format!("there is no thread {}", owner.text)))?;
        tokens.advance();
        let (slot, width) = self.register(tokens, thread)?;
        Ok(Observed(Subject::Register { thread, slot }, width.unwrap_or(Width(64))))
    }

    /// A number, or the address of a location.
    fn value(&mut self, tokens: &mut Tokens<'a>) -> Result<u64> {
        if tokens.ahead(1).text == ":" {
            Err(tokens.peek().error("a label or a register as a value is not supported"))
        } else if tokens.eat("&") || tokens.peek().kind == Kind::Name {
            self.location(tokens).map(syntax::address_of)
        } else if tokens.eat("-") {
            let negated = 0i64.checked_sub_unsigned(tokens.wide_number()?);
            negated
                .map(|value| value as u64)
                .ok_or_else(|| tokens.previous().error("this number is too large"))
        } else {
            tokens.wide_number()
        }
    }
}

/// Whether the token after the next one begins a register or a location, or more of a type.
fn is_declarator(tokens: &Tokens) -> bool {
    match tokens.ahead(1).text {
        "*" | "%" => true,
        // `int [x]` declares `x`, and `a[2]` is an array.
        "[" => tokens.ahead(2).kind == Kind::Name,
        _ => matches!(tokens.ahead(1).kind, Kind::Name | Kind::Number),
    }
}
