//! The values of operands, and the objects that globals stand for.

use std::rc::Rc;

use itertools::Itertools;

use super::{Evaluator, Halt, Outcome, unsupported};
use crate::frontend::c::ir::{Operand, Register, Symbol, SymbolId, Type, Typed};
use crate::frontend::c::memory::{Contents, Key, MOST_BYTES, Object, ObjectId, address_of};
use crate::frontend::c::state::Slot;
use crate::frontend::c::word::Word;
use crate::frontend::error::WHOLE_FILE;
use crate::frontend::limits;

/// The offset and the bits of each scalar that a value of this type has.
pub fn scalars(of_type: &Type) -> Outcome<Vec<(u64, u8)>> {
    of_type.scalars().map_or_else(
        || match of_type {
            Type::Integer(bits) => unsupported(format!("an integer of {bits} bits")),
            Type::Float(_) => unsupported("floating-point arithmetic"),
            _ => unsupported("a vector or large aggregate in a register"),
        },
        Ok,
    )
}

pub fn bits_of(of_type: &Type) -> Outcome<u8> {
    match scalars(of_type)?[..] {
        [(_, bits)] => Ok(bits),
        _ => unsupported("an aggregate in place of a number"),
    }
}

impl Evaluator<'_> {
    pub(super) fn set_register(&mut self, register: Option<Register>, words: Vec<Word>) {
        let (Some(register), depth) = (register, self.path.state.depth()) else { return };
        for (part, word) in words.into_iter().enumerate() {
            let word = self.shortened(word);
            self.path.state.slots.insert(Slot::Register { depth, register, part }, word);
        }
    }

    pub(super) fn word(&mut self, typed: &Typed) -> Outcome<Word> {
        bits_of(&typed.of_type)?;
        Ok(self.words(typed)?.remove(0))
    }

    /// One word for each scalar.
    pub(super) fn words(&mut self, Typed { of_type, operand }: &Typed) -> Outcome<Vec<Word>> {
        let widths = scalars(of_type)?.into_iter().map(|scalar| scalar.1).collect_vec();
        let words = match operand {
            &Operand::Register(register) => {
                let (state, depth) = (&self.path.state, self.path.state.depth());
                let parts = (0..widths.len())
                    .map_while(|part| state.slots.get(&Slot::Register { depth, register, part }));
                parts.cloned().collect()
            }
            &Operand::Integer(value) => vec![Word::constant(64, value)],
            &Operand::Symbol(symbol) => vec![self.symbol_address(symbol)?],
            // Clang writes `undef` only for what is never used, such as an aggregate about to be filled.
            Operand::Zero | Operand::Undefined => vec![Word::constant(64, 0); widths.len()],
            Operand::Aggregate(parts) => {
                parts.iter().map(|part| self.words(part)).flatten_ok().try_collect()?
            }
            Operand::Bytes(bytes) => {
                bytes.iter().map(|&byte| Word::constant(8, byte.into())).collect()
            }
            Operand::Computed(operation) => self.compute(operation, None)?,
            Operand::Unsupported(what) => return unsupported(what),
        };
        if words.len() != widths.len() {
            return unsupported("a value that is not defined, or has another type");
        }
        Ok(words.iter().zip(widths).map(|(word, bits)| word.resized(bits, false)).collect())
    }

    pub(super) fn object(&mut self, key: Key, new: impl FnOnce() -> Object) -> Outcome<ObjectId> {
        let entry = self.memory.objects.entry(key);
        let id = entry.index();
        let size = entry.or_insert_with(new).size;
        limits::OBJECTS.check(id + 1, &WHOLE_FILE).map_err(Halt::Refused)?;
        if size < MOST_BYTES { Ok(id) } else { unsupported(format!("an object of {size} bytes")) }
    }

    fn symbol_address(&mut self, mut symbol: SymbolId) -> Outcome<Word> {
        let module = self.module;
        if let Symbol::Alias(Operand::Symbol(target)) = module.symbols[symbol] {
            symbol = target;
        }
        let object = match &module.symbols[symbol] {
            Symbol::Alias(_) => return unsupported(format!("the alias `{}`", module.name(symbol))),
            Symbol::External | Symbol::Function(_) => {
                self.object(Key::Symbol(symbol, None), Object::default)?
            }
            Symbol::Variable(variable) => {
                if variable.is_thread_local && self.facts.escaping.contains(&(symbol, None)) {
                    self.require_identity()?;
                }
                let key =
                    Key::Symbol(symbol, variable.is_thread_local.then_some(self.path.state.thread));
                let of_type =
                    || variable.debug.and_then(|node| module.debug.type_of_variable(node));
                self.object(key, || Object {
                    size: variable.of_type.size(),
                    variable: variable.debug,
                    of_type: of_type(),
                    ..Object::default()
                })?
            }
        };
        Ok(Word::constant(64, address_of(object)))
    }

    /// Reads the initialiser of a global when it is first accessed. Globals may point to each other.
    pub(super) fn initialise(&mut self, object: ObjectId) -> Outcome {
        let module = self.module;
        let (&Key::Symbol(symbol, _), false) =
            (self.memory.key(object), self.memory.objects[object].declared.is_zeroed)
        else {
            return Ok(());
        };
        let mut contents = Contents { is_zeroed: true, ..Contents::default() };
        match &module.symbols[symbol] {
            Symbol::Variable(variable) if let Some(initial) = &variable.initial => {
                self.fill(&mut contents, 0, &variable.of_type, initial)?
            }
            // Only output calls get these, and they do nothing.
            _ if matches!(module.name(symbol), "stdout" | "stderr" | "_ZSt4cout" | "_ZSt4cerr") => {
            }
            _ => {
                return unsupported(format!(
                    "the variable `{}`, which this file does not define",
                    module.name(symbol)
                ));
            }
        }
        self.memory.objects[object].declared = Rc::new(contents);
        Ok(())
    }

    fn fill(
        &mut self,
        contents: &mut Contents,
        offset: u64,
        of_type: &Type,
        operand: &Operand,
    ) -> Outcome {
        match operand {
            Operand::Zero | Operand::Undefined => {}
            Operand::Bytes(bytes) => contents.bytes.extend((offset..).zip(bytes.iter().copied())),
            Operand::Aggregate(parts) => {
                for (index, part) in (0..).zip(parts) {
                    let Some((start, _)) = of_type.part(index) else {
                        return unsupported("a vector constant");
                    };
                    self.fill(contents, offset + start, &part.of_type, &part.operand)?;
                }
            }
            _ => match self
                .word(&Typed { of_type: of_type.clone(), operand: operand.clone() })?
                .as_constant()
            {
                Some(value) => contents.write(offset, of_type.size(), value),
                None => return unsupported("an initialiser that is no constant"),
            },
        }
        Ok(())
    }
}
