//! Reads instructions and their operands.

use super::cursor::{Cursor, unescaped};
use super::debug::node_id;
use super::module::{Parser, attachment};
use super::types::starts_type;
use super::{
    Arithmetic, BlockId, Callee, Comparison, Operand, Operation, Statement, Type, Typed, Update,
};
use crate::frontend::error::Result;
use crate::frontend::limits;
use crate::program::BinaryOp;

/// They promise the optimiser something, and change nothing that x86 does.
const FLAGS: &[&str] = &[
    "nsw", "nuw", "nusw", "exact", "disjoint", "nneg", "samesign", "inbounds", "atomic",
    "volatile", "weak", "inalloca",
];
const FLOATING_POINT: &[&str] = &[
    "fadd", "fsub", "fmul", "fdiv", "frem", "fneg", "fcmp", "fptoui", "fptosi", "uitofp", "sitofp",
    "fpext", "fptrunc",
];
const OTHER_OPCODES: &[&str] = &[
    "va_arg",
    "landingpad",
    "resume",
    "indirectbr",
    "callbr",
    "extractelement",
    "insertelement",
    "shufflevector",
    "addrspacecast",
    "blockaddress",
    "dso_local_equivalent",
    "splat",
];
const CASTS: &[&str] = &["trunc", "zext", "sext", "ptrtoint", "inttoptr", "bitcast"];
const CONSTANTS: &[&str] =
    &["true", "false", "null", "undef", "poison", "zeroinitializer", "none", "asm"];

fn arithmetic(opcode: &str) -> Option<Arithmetic> {
    let is_signed = opcode.starts_with(['s', 'a']);
    Some(match opcode {
        "add" => Arithmetic::Add,
        "sub" => Arithmetic::Sub,
        "mul" => Arithmetic::Mul,
        "sdiv" | "udiv" => Arithmetic::Div { is_signed },
        "srem" | "urem" => Arithmetic::Rem { is_signed },
        "shl" => Arithmetic::Shl,
        "ashr" | "lshr" => Arithmetic::Shr { is_signed },
        "and" => Arithmetic::And,
        "or" => Arithmetic::Or,
        "xor" => Arithmetic::Xor,
        _ => return None,
    })
}

fn comparison(predicate: &str) -> Option<Comparison> {
    let op = match predicate {
        "eq" => BinaryOp::Eq,
        "ne" => BinaryOp::Ne,
        "slt" | "ult" | "min" | "umin" => BinaryOp::Lt,
        "sle" | "ule" => BinaryOp::Le,
        "sgt" | "ugt" | "max" | "umax" => BinaryOp::Gt,
        "sge" | "uge" => BinaryOp::Ge,
        _ => return None,
    };
    Some(Comparison { op, is_signed: !predicate.starts_with('u') })
}

/// Whether a constant expression can start with `word`.
fn is_opcode(word: &str) -> bool {
    let groups = [CASTS, FLOATING_POINT, OTHER_OPCODES, &["getelementptr", "icmp", "select"]];
    arithmetic(word).is_some() || groups.iter().any(|group| group.contains(&word))
}

fn unsupported(opcode: &str) -> String {
    match FLOATING_POINT.contains(&opcode) {
        true => "floating-point arithmetic".into(),
        false => format!("the LLVM instruction `{opcode}`"),
    }
}

fn alignment(line: Cursor) -> u64 {
    line.after("align").and_then(|mut line| line.number().ok()).unwrap_or(1).max(1)
}

/// Whether the ordering on the rest of the line makes a store or a fence drain the buffer.
fn drains_buffer(line: Cursor) -> bool {
    line.after("seq_cst").is_some() && !line.rest.contains("\"singlethread\"")
}

impl<'a> Parser<'a> {
    /// `invoke` gives a call and a jump, since nothing here throws. Debug records give nothing.
    pub fn read_statement(&mut self, mut line: Cursor<'a>) -> Result<Vec<Statement>> {
        let (offset, debug) = (Some(line.offset()), attachment(line));
        if line.peek().starts_with("#dbg_") || line.rest.contains("@llvm.dbg.") {
            self.note_variable(line);
            return Ok(vec![]);
        }
        let mut result = None;
        if line.peek().starts_with('%') {
            result = Some(self.registers.insert_full(line.take(), None).0);
            line.expect("=")?;
        }
        line.accept_any(&["tail", "musttail", "notail"]);
        let is_invoke = line.peek() == "invoke";
        let operation = self.operation(&mut line)?;
        let mut statements = vec![Statement { result, operation, debug, offset }];
        if is_invoke {
            let mut normal = line.after("to").ok_or_else(|| line.expected("`to label`"))?;
            let operation = Operation::Jump(self.label(&mut normal)?);
            statements.push(Statement { result: None, operation, debug, offset });
        }
        Ok(statements)
    }

    /// Takes the register and the variable from a declaration, in either of its spellings.
    fn note_variable(&mut self, mut line: Cursor<'a>) -> Option<()> {
        while !matches!(line.take(), "#dbg_declare" | "@llvm.dbg.declare") {
            line.rest.chars().next()?;
        }
        line.accept("(");
        line.accept("metadata");
        self.types.read(&mut line).ok()?;
        let register = self.registers.get_index_of(line.take())?;
        line.accept(",");
        line.accept("metadata");
        self.function.variables.insert(register, node_id(line.peek())?).map(drop)
    }

    fn operation(&mut self, line: &mut Cursor<'a>) -> Result<Operation> {
        let (start, opcode) = (*line, line.take());
        line.accept_any(FLAGS);
        Ok(match opcode {
            "phi" => {
                let (of_type, mut sources) = (self.types.read(line)?, vec![]);
                while line.accept("[") {
                    let value =
                        Typed { operand: self.operand(line, &of_type)?, of_type: of_type.clone() };
                    line.expect(",")?;
                    sources.push((self.block(line)?, value));
                    line.expect("]")?;
                    line.accept(",");
                }
                Operation::Phi(sources)
            }
            "extractvalue" => Operation::Extract(self.typed(line)?, indices(line)),
            "insertvalue" => {
                Operation::Insert(self.typed(line)?, self.next_typed(line)?, indices(line))
            }
            "freeze" => {
                let value = self.typed(line)?;
                Operation::Cast { to: value.of_type.clone(), value, extends_sign: false }
            }
            "alloca" => {
                let of_type = self.types.read(line)?;
                let has_count = line.accept(",") && starts_type(line.peek());
                Operation::Alloca {
                    of_type,
                    count: has_count.then(|| self.typed(line)).transpose()?,
                }
            }
            "load" => Operation::Load {
                of_type: self.types.read(line)?,
                address: self.next_typed(line)?,
                alignment: alignment(*line),
            },
            "store" => Operation::Store {
                value: self.typed(line)?,
                address: self.next_typed(line)?,
                alignment: alignment(*line),
                is_locked: drains_buffer(*line),
            },
            "atomicrmw" => {
                let update = match line.take() {
                    "xchg" => Update::Exchange,
                    "nand" => Update::Nand,
                    word if let Some(op) = arithmetic(word) => Update::Apply(op),
                    word if let Some(comparison) = comparison(word) => Update::KeepIf(comparison),
                    word => return Ok(Operation::Unsupported(unsupported(word))),
                };
                Operation::Update(update, self.typed(line)?, self.next_typed(line)?)
            }
            "cmpxchg" => Operation::CompareExchange {
                address: self.typed(line)?,
                expected: self.next_typed(line)?,
                new: self.next_typed(line)?,
            },
            "fence" if drains_buffer(*line) => Operation::Fence,
            "fence" => Operation::Nothing,
            "call" | "invoke" => self.call(line)?,
            "br" if line.peek() == "label" => Operation::Jump(self.label(line)?),
            "br" => Operation::Switch {
                value: self.typed(line)?,
                cases: vec![(1, self.label(line)?)],
                default: self.label(line)?,
            },
            "switch" => {
                let (value, default, mut cases) = (self.typed(line)?, self.label(line)?, vec![]);
                line.expect("[")?;
                while !line.accept("]") {
                    let Operand::Integer(case) = self.typed(line)?.operand else {
                        return Ok(Operation::Unsupported("a `switch` on over 64 bits".into()));
                    };
                    cases.push((case, self.label(line)?));
                }
                Operation::Switch { value, cases, default }
            }
            "ret"
                if line.rest.starts_with("void")
                    && self.types.read(&mut line.clone())? == Type::Void =>
            {
                Operation::Return(None)
            }
            "ret" => Operation::Return(Some(self.typed(line)?)),
            "unreachable" => Operation::Unreachable,
            _ if is_opcode(opcode) => self.computation(opcode, line, false)?,
            _ => return Err(start.expected("an instruction")),
        })
    }

    /// The operations that a constant can have too, where the operands stand in parentheses.
    fn computation(
        &mut self,
        opcode: &str,
        line: &mut Cursor<'a>,
        is_constant: bool,
    ) -> Result<Operation> {
        let predicate = (opcode == "icmp").then(|| line.take());
        if line.accept("inrange") {
            line.skip();
        }
        let mut whole = *line;
        line.accept("(");
        let operation = match opcode {
            "getelementptr" => {
                let (of_type, base, mut indices) =
                    (self.types.read(line)?, self.next_typed(line)?, vec![]);
                while line.accept(",") && !line.peek().starts_with('!') {
                    line.accept("inrange");
                    indices.push(self.typed(line)?);
                }
                Operation::Element { of_type, base, indices }
            }
            "select" => Operation::Select {
                condition: self.typed(line)?,
                then: self.next_typed(line)?,
                otherwise: self.next_typed(line)?,
            },
            _ if CASTS.contains(&opcode) => {
                let value = self.typed(line)?;
                line.expect("to")?;
                Operation::Cast {
                    value,
                    to: self.types.read(line)?,
                    extends_sign: opcode == "sext",
                }
            }
            _ if predicate.is_none() && arithmetic(opcode).is_none() => {
                Operation::Unsupported(unsupported(opcode))
            }
            _ => {
                let left = self.typed(line)?;
                line.expect(",")?;
                if is_constant {
                    self.types.read(line)?;
                }
                let right = Typed { operand: self.operand(line, &left.of_type)?, ..left.clone() };
                match arithmetic(opcode) {
                    Some(op) => Operation::Binary(op, left, right),
                    None => {
                        let comparison = predicate
                            .and_then(comparison)
                            .ok_or_else(|| whole.error("the comparison before this is unknown"))?;
                        Operation::Compare(comparison, left, right)
                    }
                }
            }
        };
        if is_constant {
            whole.skip();
            *line = whole;
        }
        Ok(operation)
    }

    fn call(&mut self, line: &mut Cursor<'a>) -> Result<Operation> {
        while !starts_type(line.peek()) && !line.rest.is_empty() {
            line.skip();
        }
        let result = self.types.read(line)?;
        let mut callee = if line.accept("asm") {
            line.accept_any(&["sideeffect", "alignstack", "unwind"]);
            if line.peek() == "inteldialect" {
                return Ok(Operation::Unsupported("assembly in Intel syntax".into()));
            }
            let [template, _, constraints] =
                [(); 3].map(|()| String::from_utf8_lossy(&unescaped(line.take())).into());
            Callee::Assembly { template, constraints, pointees: vec![] }
        } else {
            Callee::Pointer(Typed {
                operand: self.operand(line, &Type::POINTER)?,
                of_type: Type::POINTER,
            })
        };
        let mut arguments = vec![];
        line.expect("(")?;
        while !line.accept(")") {
            if line.peek() == "metadata" {
                return Ok(Operation::Unsupported("an intrinsic that takes metadata".into()));
            }
            let of_type = self.types.read(line)?;
            let pointee = self.skip_attributes(line, "elementtype")?;
            if let Callee::Assembly { pointees, .. } = &mut callee {
                pointees.push(pointee);
            }
            arguments.push(Typed { operand: self.operand(line, &of_type)?, of_type });
            line.accept(",");
        }
        Ok(Operation::Call { callee, arguments, result })
    }

    /// Skips the attributes of a parameter or argument, and gives the type of the one called `wanted`.
    pub fn skip_attributes(&mut self, line: &mut Cursor<'a>, wanted: &str) -> Result<Option<Type>> {
        let mut found = None;
        loop {
            let word = line.peek();
            let is_word =
                word.starts_with(|c: char| c.is_ascii_lowercase()) && !word.starts_with("c\"");
            if !is_word || CONSTANTS.contains(&word) || is_opcode(word) {
                return Ok(found);
            }
            line.take();
            if word == wanted {
                let mut inside = *line;
                inside.expect("(")?;
                found = Some(self.types.read(&mut inside)?);
            }
            if word == "align" || line.peek() == "(" {
                line.skip();
            }
        }
    }

    /// Reads `label %name`, after a comma if there is one.
    fn label(&mut self, line: &mut Cursor<'a>) -> Result<BlockId> {
        line.accept(",");
        line.expect("label")?;
        self.block(line)
    }

    fn block(&mut self, line: &mut Cursor<'a>) -> Result<BlockId> {
        let name = line.peek().strip_prefix('%').ok_or_else(|| line.expected("a label"))?;
        let numbered = self.registers.keys().take(self.function.parameters.len());
        let entry = numbered.filter(|name| name[1..].parse::<usize>().is_ok()).count();
        let block = self
            .labels
            .get_index_of(name)
            .or_else(|| self.labels.get_index_of("").filter(|_| name.parse() == Ok(entry)));
        let block = block.ok_or_else(|| line.error(format!("there is no block `{name}`")));
        line.take();
        block
    }

    fn typed(&mut self, line: &mut Cursor<'a>) -> Result<Typed> {
        let of_type = self.types.read(line)?;
        Ok(Typed { operand: self.operand(line, &of_type)?, of_type })
    }

    fn next_typed(&mut self, line: &mut Cursor<'a>) -> Result<Typed> {
        line.expect(",")?;
        self.typed(line)
    }

    pub fn operand(&mut self, line: &mut Cursor<'a>, of_type: &Type) -> Result<Operand> {
        limits::NESTING.check(self.nesting + 1, &(line.offset()..line.offset() + 1))?;
        self.nesting += 1;
        let operand = self.nested_operand(line, of_type);
        self.nesting -= 1;
        operand
    }

    fn nested_operand(&mut self, line: &mut Cursor<'a>, of_type: &Type) -> Result<Operand> {
        let (start, token) = (*line, line.take());
        Ok(match token {
            "true" => Operand::Integer(1),
            "false" | "null" | "none" => Operand::Integer(0),
            "zeroinitializer" => Operand::Zero,
            "undef" | "poison" => Operand::Undefined,
            "[" | "{" | "<" => {
                let is_packed = token == "<" && line.accept("{");
                let mut parts = vec![];
                while !["]", "}", ">"].iter().any(|bracket| line.accept(bracket)) {
                    parts.push(self.typed(line)?);
                    line.accept(",");
                }
                if is_packed {
                    line.expect(">")?;
                }
                Operand::Aggregate(parts)
            }
            _ if token.starts_with('%') => {
                let entry = self.registers.entry(token);
                let register = entry.index();
                entry.or_insert(Some(start));
                Operand::Register(register)
            }
            _ if token.starts_with('@') => Operand::Symbol(self.symbol(token)),
            _ if token.starts_with("c\"") => Operand::Bytes(unescaped(token)),
            _ if is_opcode(token) => {
                line.accept_any(FLAGS);
                Operand::Computed(Box::new(self.computation(token, line, true)?))
            }
            _ if token.starts_with(|c: char| c == '-' || c.is_ascii_digit()) => {
                number(token, of_type)
            }
            _ => return Err(start.expected("a value")),
        })
    }
}

fn indices(line: &mut Cursor) -> Vec<u64> {
    std::iter::from_fn(|| line.accept(",").then(|| line.number().ok())?).collect()
}

fn number(token: &str, of_type: &Type) -> Operand {
    // In hexadecimal, a `float` is written as the `double` of the same value.
    let double = || match token.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok().map(f64::from_bits),
        None => token.parse().ok(),
    };
    let bits = match of_type {
        Type::Integer(bits @ ..=64) => {
            token.parse::<i128>().ok().map(|value| value as u64 & (u64::MAX >> (64 - bits)))
        }
        Type::Float(64) => double().map(f64::to_bits),
        Type::Float(32) => double().map(|value| (value as f32).to_bits().into()),
        _ => None,
    };
    bits.map_or_else(|| Operand::Unsupported(format!("the constant {token}")), Operand::Integer)
}
