//! The control flow of one process, read straight into states and edges.
//!
//! Invariant: each statement starts in a state of its own, and a label names the state in which
//! its statement starts.

use super::instruction::{self, Effect};
use super::operands::Operands;
use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::{Kind, Token};
use crate::frontend::limits;
use crate::frontend::sites::FenceSites;
use crate::frontend::table::Table;
use crate::frontend::tokens::Tokens;
use crate::program::{Instruction, Origin, Process, StateId};

pub type Labels<'a> = Table<'a, StateId>;

struct Code<'a, 'r> {
    operands: Operands<'r>,
    process: &'r mut Process,
    sites: &'r mut FenceSites,
    labels: Labels<'a>,
    gotos: Vec<(StateId, Token<'a>)>,
}

/// Reads the code at `tokens` into `process`.
pub fn lower<'a>(
    tokens: &mut Tokens<'a>,
    operands: Operands,
    process: &mut Process,
    sites: &mut FenceSites,
) -> Result<Labels<'a>> {
    let start = process.start;
    let mut code = Code { operands, process, sites, labels: Labels::default(), gotos: vec![] };
    code.sequence(tokens, start)?;
    if !tokens.at("process") && !tokens.at_end() {
        tokens.expect(";")?;
    }
    for (from, label) in code.gotos {
        let to = code.labels.0[code.labels.position(label, "label")?];
        code.process.add_edge(from, to, Instruction::Skip, Origin::glue(label.line()));
    }
    Ok(code.labels)
}

impl<'a> Code<'a, '_> {
    /// Like every method here that takes a state, returns the state after what it read.
    fn sequence(&mut self, tokens: &mut Tokens<'a>, at: StateId) -> Result<StateId> {
        let at = self.statement(tokens, at)?;
        self.rest_of_sequence(tokens, at)
    }

    fn rest_of_sequence(&mut self, tokens: &mut Tokens<'a>, mut at: StateId) -> Result<StateId> {
        while tokens.eat(";") && !matches!(tokens.peek().text, "}" | "or" | "process" | "") {
            at = self.statement(tokens, at)?;
        }
        Ok(at)
    }

    /// Marks the next token as a place where a fence could go.
    fn site(&mut self, tokens: &Tokens, at: StateId) -> StateId {
        self.process.append(at, Instruction::Skip, self.sites.before(tokens.peek()))
    }

    fn statement(&mut self, tokens: &mut Tokens<'a>, at: StateId) -> Result<StateId> {
        let head = self.site(tokens, at);
        self.statement_at(tokens, head)
    }

    /// Reads the labels and the statement that start in `head`. As in Memorax, a loop returns to
    /// the labels before it, even in `L: { while ... }`.
    fn statement_at(&mut self, tokens: &mut Tokens<'a>, head: StateId) -> Result<StateId> {
        while is_at_label(tokens) {
            self.labels.declare(tokens.advance(), head)?;
            tokens.advance();
        }
        let is_loop = opens_with_loop(tokens.clone());
        let at =
            if tokens.previous().text == ":" && !is_loop { self.site(tokens, head) } else { head };
        match tokens.peek().text {
            "goto" => {
                tokens.advance();
                self.gotos.push((at, tokens.name("a label")?));
                Ok(self.process.add_state())
            }
            "if" => tokens.descend(|tokens| self.conditional(tokens, at)),
            "while" => tokens.descend(|tokens| {
                let (entered, end) = self.branch(tokens, at, "do")?;
                let repeated = self.statement(tokens, entered)?;
                self.join(tokens, repeated, head);
                Ok(end)
            }),
            "either" | "{" => tokens.descend(|tokens| self.block(tokens, at, is_loop)),
            _ => self.instruction(tokens, at),
        }
    }

    fn block(&mut self, tokens: &mut Tokens<'a>, at: StateId, is_loop: bool) -> Result<StateId> {
        let is_choice = tokens.eat("either");
        tokens.expect("{")?;
        let end = self.process.add_state();
        loop {
            let head = if is_loop { at } else { self.site(tokens, at) };
            let first = self.statement_at(tokens, head)?;
            let last = self.rest_of_sequence(tokens, first)?;
            self.process.add_edge(last, end, Instruction::Skip, self.sites.before(tokens.peek()));
            if !(is_choice && tokens.eat("or")) {
                break;
            }
        }
        if tokens.eat("}") { Ok(end) } else { Err(tokens.expected("`;` or `}`")) }
    }

    fn conditional(&mut self, tokens: &mut Tokens<'a>, mut at: StateId) -> Result<StateId> {
        let end = self.process.add_state();
        loop {
            let (entered, skipped) = self.branch(tokens, at, "then")?;
            let last = self.statement(tokens, entered)?;
            self.join(tokens, last, end);
            at = skipped;
            if !tokens.eat("else") {
                break;
            }
            if !tokens.at("if") {
                at = self.statement(tokens, at)?;
                break;
            }
        }
        self.join(tokens, at, end);
        Ok(end)
    }

    /// Reads `if e then` or `while e do`. Returns the states where `e` held and where it failed.
    fn branch(
        &mut self,
        tokens: &mut Tokens,
        at: StateId,
        end: &str,
    ) -> Result<(StateId, StateId)> {
        let keyword = tokens.advance();
        let start = tokens.position;
        let condition = self.operands.condition(tokens)?.expr;
        let text = tokens.text_since(start);
        tokens.expect(end)?;
        let holds = Origin::statement(keyword.line(), format!("{} {text}", keyword.text));
        let fails = Origin::statement(keyword.line(), format!("{} not [{text}]", keyword.text));
        let entered = self.process.append(at, Instruction::Await(condition.clone()), holds);
        Ok((entered, self.process.append(at, Instruction::Await(condition.negated()), fails)))
    }

    fn join(&mut self, tokens: &Tokens, from: StateId, to: StateId) {
        self.process.add_edge(from, to, Instruction::Skip, Origin::glue(tokens.previous().line()));
    }

    fn instruction(&mut self, tokens: &mut Tokens, at: StateId) -> Result<StateId> {
        let (start, first) = (tokens.position, tokens.peek());
        let effects = instruction::instruction(tokens, self.operands)?;
        let origin = Origin::statement(first.line(), tokens.text_since(start));
        self.effects(effects, at, &origin).ok_or_else(|| inexpressible(first))
    }

    /// `None` for a locked block that no TSO instructions can express.
    fn effects(
        &mut self,
        effects: Vec<Effect>,
        mut at: StateId,
        origin: &Origin,
    ) -> Option<StateId> {
        for effect in effects {
            let instruction = match effect {
                Effect::Assign(target, value) => Instruction::Assign(target, Some(value)),
                Effect::Await(condition) => Instruction::Await(condition),
                Effect::Fence => Instruction::Fence,
                Effect::Locked(branches) if !effect.writes() => {
                    at = self.locked_without_writes(branches, at, origin)?;
                    continue;
                }
                Effect::Locked(_) => Instruction::Atomic(instruction::atomic(vec![effect])),
            };
            at = self.process.append(at, instruction, origin.clone());
        }
        Some(at)
    }

    /// In Memorax such a block does not wait for the buffer, so it cannot simply become `atomic`.
    /// A branch with at most one load or fence needs no lock, since other threads cannot see
    /// registers. A branch with a fence waits anyway, and can be `atomic`.
    fn locked_without_writes(
        &mut self,
        branches: Vec<Vec<Effect>>,
        at: StateId,
        origin: &Origin,
    ) -> Option<StateId> {
        let end = self.process.add_state();
        for branch in branches {
            let last = if branch.iter().map(Effect::loads_and_fences).sum::<usize>() <= 1 {
                self.effects(branch, at, origin)?
            } else if branch.iter().any(|effect| matches!(effect, Effect::Fence)) {
                let atomic = Instruction::Atomic(instruction::atomic(branch));
                self.process.append(at, atomic, origin.clone())
            } else {
                return None;
            };
            self.process.add_edge(last, end, Instruction::Skip, Origin::glue(origin.line));
        }
        Some(end)
    }
}

fn is_at_label(tokens: &Tokens) -> bool {
    let first = tokens.peek();
    first.kind == Kind::Name
        && tokens.ahead(1).text == ":"
        && !matches!(first.text, "read" | "write" | "syncrd" | "syncwr" | "assume")
}

/// Whether `while` comes next, after any labels and opening braces.
fn opens_with_loop(mut tokens: Tokens) -> bool {
    for _ in 0..=limits::NESTING.most {
        while is_at_label(&tokens) {
            tokens.position += 2;
        }
        if !tokens.eat("{") {
            break;
        }
    }
    tokens.at("while")
}

fn inexpressible(block: Token) -> SourceError {
    block.error("a `locked` block with several reads and no write is not supported").with_help(
        "it would read them at one instant without being a fence, which x86 cannot do: add a \
         `fence` to the block, or unlock the reads",
    )
}
