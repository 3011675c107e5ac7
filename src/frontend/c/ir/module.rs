//! Reads the top level of a file of IR: types, globals, functions and metadata.

use indexmap::{IndexMap, IndexSet};

use super::cursor::{Cursor, lines};
use super::debug::node_id;
use super::types::{Types, starts_type};
use super::{Function, Module, Operation, Parameter, Statement, Symbol, SymbolId, Type, Variable};
use crate::frontend::error::Result;
use crate::frontend::limits;

#[derive(Default)]
pub(super) struct Parser<'a> {
    pub module: Module<'a>,
    pub types: Types<'a>,
    /// Of the function being read, each with where it is first named if it is not defined yet.
    pub registers: IndexMap<&'a str, Option<Cursor<'a>>>,
    pub labels: IndexSet<&'a str>,
    pub function: Function,
    pub nesting: usize,
    statements: usize,
}

/// Reads `text`. The definitions in `runtime` count where `text` has none.
pub fn parse<'a>(text: &'a str, runtime: &'a str) -> Result<Module<'a>> {
    let mut parser = Parser::default();
    parser.read_file(runtime)?;
    for symbol in parser.module.symbols.values_mut() {
        if let Symbol::Function(function) = symbol {
            function.blocks.iter_mut().flatten().for_each(|statement| statement.offset = None);
        }
    }
    parser.read_file(text)?;
    Ok(parser.module)
}

impl<'a> Parser<'a> {
    pub fn symbol(&mut self, token: &'a str) -> SymbolId {
        let entry = self.module.symbols.entry(token[1..].trim_matches('"'));
        let id = entry.index();
        entry.or_default();
        id
    }

    fn read_file(&mut self, text: &'a str) -> Result<()> {
        // A type may be used above its definition.
        for mut line in lines(text) {
            let name = line.take();
            if name.starts_with('%') && line.accept("=") && line.accept("type") {
                self.types.definitions.insert(name, line);
            }
        }
        let mut lines = lines(text);
        while let Some(mut line) = lines.next() {
            let start = line;
            match line.take() {
                "define" => self.read_function(line, &mut lines)?,
                "target" if line.accept("triple") && !line.rest.contains("x86_64") => {
                    return Err(start
                        .error("this IR is not for x86-64")
                        .with_help("compile with `--target=x86_64-linux-gnu`"));
                }
                "module" => return Err(start.error("assembly outside functions is not supported")),
                "declare" | "target" | "source_filename" | "attributes" | "uselistorder" => {}
                name if name.starts_with('@') => {
                    line.expect("=")?;
                    let (id, symbol) = (self.symbol(name), self.read_global(line)?);
                    self.module.symbols[id] = symbol;
                }
                name if let Some(id) = node_id(name) => self.module.debug.add(id, line),
                name if name.starts_with(['%', '$', '!']) && line.accept("=") => {}
                _ => return Err(start.expected("a definition of LLVM IR")),
            }
        }
        Ok(())
    }

    fn read_global(&mut self, mut line: Cursor<'a>) -> Result<Symbol> {
        let (mut is_thread_local, mut is_external) = (false, false);
        loop {
            match line.peek() {
                "global" | "constant" => break,
                "alias" => {
                    let mut target =
                        line.after(",").ok_or_else(|| line.error("the alias has no target"))?;
                    if starts_type(target.peek()) {
                        self.types.read(&mut target)?;
                    }
                    return Ok(Symbol::Alias(self.operand(&mut target, &Type::POINTER)?));
                }
                "ifunc" => return Ok(Symbol::External),
                "" => return Err(line.expected("`global` or `constant`")),
                word => {
                    is_thread_local |= word == "thread_local";
                    is_external |= matches!(word, "external" | "extern_weak");
                }
            }
            line.skip();
        }
        line.take();
        let of_type = self.types.read(&mut line)?;
        let initial = (!is_external).then(|| self.operand(&mut line, &of_type)).transpose()?;
        Ok(Symbol::Variable(Variable {
            of_type,
            initial,
            is_thread_local,
            debug: attachment(line),
        }))
    }

    fn read_function(
        &mut self,
        mut head: Cursor<'a>,
        lines: &mut impl Iterator<Item = Cursor<'a>>,
    ) -> Result<()> {
        while !head.peek().starts_with('@') {
            if head.rest.is_empty() {
                return Err(head.expected("the name of the function"));
            }
            head.skip();
        }
        let (start, id) = (head, self.symbol(head.take()));
        self.registers.clear();
        self.read_parameters(&mut head)?;
        self.function.debug = attachment(head);

        let mut body = vec![];
        loop {
            match lines.next().ok_or_else(|| start.error("the function has no closing `}`"))? {
                line if line.peek() == "}" => break,
                line => body.push(line),
            }
        }
        self.statements += body.len();
        limits::STATEMENTS.check(self.statements, &start.error("").span)?;
        let label = |mut line: Cursor<'a>| Some(line.take()).filter(|_| line.accept(":"));
        // An entry block without a label has the next number after the parameters.
        let is_named = body.first().copied().and_then(label).is_some();
        self.labels = (!is_named)
            .then_some("")
            .into_iter()
            .chain(body.iter().copied().filter_map(label))
            .collect();
        self.function.blocks.resize_with(self.labels.len(), Vec::new);
        let mut block = 0;
        for line in body {
            match label(line) {
                Some(name) => block = self.labels.get_index_of(name).expect("it was collected"),
                None => {
                    let statements: Vec<Statement> = self.read_statement(line)?;
                    self.function.blocks[block].extend(statements);
                }
            }
        }
        if let Some((name, Some(at))) = self.registers.iter().find(|register| register.1.is_some())
        {
            return Err(at.error(format!("`{name}` is not defined")));
        }
        let is_terminator = |statement: &Statement| {
            use Operation::*;
            matches!(
                statement.operation,
                Jump(_) | Switch { .. } | Return(_) | Unreachable | Unsupported(_)
            )
        };
        if !self.function.blocks.iter().all(|block| block.last().is_some_and(is_terminator)) {
            return Err(start.error("a block of this function does not end in a jump or return"));
        }
        self.module.symbols[id] = Symbol::Function(std::mem::take(&mut self.function));
        Ok(())
    }

    fn read_parameters(&mut self, head: &mut Cursor<'a>) -> Result<()> {
        head.expect("(")?;
        while !head.accept(")") {
            if head.accept("...") {
                continue;
            }
            self.types.read(head)?;
            let by_value = self.skip_attributes(head, "byval")?;
            if !head.peek().starts_with('%') || self.registers.insert(head.peek(), None).is_some() {
                return Err(head.expected("a new name for the parameter"));
            }
            head.take();
            self.function.parameters.push(Parameter { by_value });
            head.accept(",");
        }
        Ok(())
    }
}

/// The node of the `!dbg` on the rest of the line.
pub(super) fn attachment(line: Cursor) -> Option<super::NodeId> {
    node_id(line.after("!dbg")?.peek())
}
