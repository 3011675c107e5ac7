//! Calls and returns. A call is inlined, and so is recursion up to a small depth.
//!
//! Deeper recursion uses the thread's stack. A recursive call then saves the frames from the earlier
//! call of that function on, pushes a symbol for its own place, and jumps back to the function's start.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use itertools::Itertools;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Action, Evaluator, Halt, Outcome, PointId, unsupported, violation};
use crate::data::Symbol;
use crate::frontend::c::ir::{SymbolId, Type, Typed};
use crate::frontend::c::memory::{Key, ObjectId, address_of, object_at};
use crate::frontend::c::state::{Context, Frame, Slot, State, ThreadId};
use crate::frontend::c::word::Word;
use crate::frontend::call_stack::{FIRST_RETURN_SYMBOL, pop, push};
use crate::program::{Instruction, Location, OriginKind};

/// How many calls of one function may be open before it gets a stack, and how many calls in all.
const MOST_INLINED: usize = 6;
const MOST_INLINED_IN_SET_UP: usize = 500;
const MOST_FRAMES: usize = 2_000;
/// Marks the outermost call of a function that has a stack.
const OUTERMOST: Symbol = FIRST_RETURN_SYMBOL;

/// A function, with the thread and the calls that it is first called from.
type Activation = (ThreadId, Context, SymbolId);

#[derive(Default)]
pub struct Recursion {
    /// For each recursive call, the union of the frames that it saves.
    calls: IndexMap<(ThreadId, Context), (Activation, State), FxBuildHasher>,
    /// The points whose code depends on the recursive calls of an activation.
    users: FxHashMap<Activation, BTreeSet<PointId>>,
}

impl Recursion {
    pub fn return_symbols(&self) -> usize {
        1 + self.calls.len()
    }
}

impl Evaluator<'_> {
    pub(super) fn function_at(&mut self, pointer: &Word) -> Outcome<SymbolId> {
        let address = self.pin_pointer(pointer, 0)?;
        match self
            .memory
            .locate(address, 0)
            .map(|(object, _)| (self.memory.key(object), self.memory.objects[object].size))
        {
            Some((&Key::Symbol(symbol, _), 0)) => Ok(symbol),
            _ if address == 0 => violation("a null pointer is called"),
            _ => violation("a pointer to something other than a function is called"),
        }
    }

    pub(super) fn call(&mut self, callee: &Typed, arguments: &[Typed], result: &Type) -> Outcome {
        let (module, callee) = (self.module, self.word(callee)?);
        let symbol = self.function_at(&callee)?;
        let name = module.name(symbol);
        let Some(function) =
            module.function(symbol).filter(|_| !matches!(name, "reach_error" | "__VERIFIER_error"))
        else {
            let words = self.library(name, arguments, result)?;
            self.finish(words);
            return Ok(());
        };
        if arguments.len() < function.parameters.len() {
            return unsupported(format!("a call of `{name}` with too few arguments"));
        }
        let mut values = vec![];
        for (argument, parameter) in arguments.iter().zip(&function.parameters) {
            let words = self.words(argument)?;
            let copy = match (&parameter.by_value, &words[..]) {
                (Some(of_type), [pointer]) => {
                    let start = self.target(pointer, of_type.size(), 1)?;
                    Some((of_type.size(), self.read_pieces(start, of_type.size())?))
                }
                _ => None,
            };
            values.push((words, copy));
        }
        let has_stack = self.make_frame(symbol, values.iter().flat_map(|value| &value.0))?;
        for (register, (mut words, copy)) in values.into_iter().enumerate() {
            if let Some((size, pieces)) = copy {
                words = vec![self.allocate_local(Some(register), size)?];
                self.write_pieces(words[0].as_constant().expect("it is new"), size, &pieces)?;
            }
            self.set_register(Some(register), words);
        }
        if name.starts_with("__VERIFIER_atomic_") {
            self.begin_atomic()?;
        }
        if has_stack { self.join() } else { Ok(()) }
    }

    /// Says whether the function uses the stack.
    fn make_frame<'w>(
        &mut self,
        function: SymbolId,
        arguments: impl Iterator<Item = &'w Word>,
    ) -> Outcome<bool> {
        let (state, has_stack) = (&self.path.state, self.facts.stacked.contains(&function));
        let open = state.frames.iter().positions(|frame| frame.function == function).collect_vec();
        match (has_stack, open.first()) {
            (true, Some(&depth)) => self.save_frames(depth, arguments)?,
            (true, None) => self.emit_glue(push(OUTERMOST)),
            _ if state.frames.len() > MOST_FRAMES => {
                return unsupported(format!("over {MOST_FRAMES} calls inside each other"));
            }
            _ if open.len()
                >= if state.is_setting_up { MOST_INLINED_IN_SET_UP } else { MOST_INLINED } =>
            {
                self.facts.stacked.insert(function);
                return Err(Halt::Restart);
            }
            _ => {}
        }
        self.path.state.frames.push(Frame::new(function));
        Ok(has_stack)
    }

    fn is_local_from(&self, depth: usize, object: Option<ObjectId>) -> bool {
        let key = object
            .filter(|&object| object < self.memory.objects.len())
            .map(|object| self.memory.key(object));
        matches!(key, Some(Key::Private { depth: own, .. }) if *own >= depth)
    }

    /// Takes the frames from `depth` on out of the state, and gives the state that has only their slots.
    fn split_off(&mut self, depth: usize) -> State {
        let slots = std::mem::take(&mut self.path.state.slots).into_iter();
        let (upper, lower) = slots.partition(|(slot, _)| match *slot {
            Slot::Register { depth: own, .. } => own >= depth,
            Slot::Memory(address) | Slot::IsSet(address) => {
                self.is_local_from(depth, object_at(address))
            }
            Slot::IsFreed(_) | Slot::Owned { .. } | Slot::Count(_) => false,
        });
        let upper = State { slots: upper, ..self.path.state.without_slots() };
        self.path.state.slots = lower;
        self.path.state.frames.truncate(depth);
        upper
    }

    fn activation(&self, depth: usize) -> Activation {
        let state = &self.path.state;
        (state.thread, state.frames[..depth].into(), state.frames[depth].function)
    }

    fn save_frames<'w>(
        &mut self,
        depth: usize,
        arguments: impl Iterator<Item = &'w Word>,
    ) -> Outcome {
        self.commit()?;
        let (activation, origin, whole) =
            (self.activation(depth), self.origin(OriginKind::Glue), self.path.state.clone());
        let upper = self.split_off(depth);
        // All calls of the function have their locals at the same addresses.
        let is_local = |word: &Word| {
            word.values.known().any(|address| self.is_local_from(depth, object_at(address)))
        };
        let has_escaped = |frame: &Frame| {
            self.memory
                .objects
                .keys()
                .any(|key| matches!(key, Key::Stack { site, .. } if site.0 == frame.function))
        };
        if { arguments }.any(is_local)
            || self.path.state.slots.values().any(is_local)
            || upper.frames[depth..].iter().any(has_escaped)
        {
            self.path.state = whole;
            return unsupported("deep recursion that passes on the address of a local");
        }
        let entry = self.pass.recursion.calls.entry((upper.thread, upper.context()));
        let number = entry.index();
        let known = self.pass.recursion.calls.get_index(number).map(|call| call.1.1.clone());
        let saved = self.union(known.as_ref().unwrap_or(&upper), &upper, Some(number));
        let users = self.pass.recursion.users.entry(activation.clone()).or_default();
        if known.as_ref() != Some(&saved) {
            self.pass.postponed.extend(&*users);
        }
        users.insert(self.point);
        let copies = self.moves(&upper, &saved).into_iter().map(|(local, value)| {
            Action::Run(Instruction::Assign(Location::local(local), Some(value)))
        });
        let saves = saved.slots.values().filter_map(Word::as_local).map(Action::Save);
        for action in copies.chain(saves).chain([Action::Run(push(OUTERMOST + 1 + number))]) {
            self.emit_from(action, origin.clone());
        }
        self.pass.recursion.calls.insert((upper.thread, upper.context()), (activation, saved));
        Ok(())
    }

    pub(super) fn leave(&mut self, value: Option<&Typed>) -> Outcome {
        let words = value.map_or(Ok(vec![]), |value| self.words(value))?;
        let (function, depth) = (self.path.state.frame().function, self.path.state.depth());
        if depth == 0 {
            return Err(Halt::Ended);
        }
        if self.module.name(function).starts_with("__VERIFIER_atomic_") {
            self.end_atomic();
        }
        let has_stack = self.facts.stacked.contains(&function);
        if has_stack {
            self.return_to_recursive_calls(&words)?;
            self.emit_glue(pop(OUTERMOST));
        }
        let outline = self.outline(function);
        for &register in &outline.allocas {
            let address = self
                .path
                .state
                .slots
                .get(&Slot::Register { depth, register, part: 0 })
                .and_then(Word::as_constant);
            if let Some(object) =
                address.and_then(object_at).filter(|&object| self.is_confined(object))
            {
                self.path.state.erase(address_of(object), self.memory.objects[object].size);
            }
        }
        self.path.state.slots.split_off(&Slot::Register { depth, register: 0, part: 0 });
        self.path.state.frames.pop();
        self.finish(words);
        if outline.has_several_returns && !self.path.state.is_setting_up {
            self.join()
        } else {
            Ok(())
        }
    }

    fn return_to_recursive_calls(&mut self, result: &[Word]) -> Outcome {
        self.commit()?;
        let depth = self.path.state.depth();
        let activation = self.activation(depth);
        self.pass.recursion.users.entry(activation.clone()).or_default().insert(self.point);
        let calls =
            self.pass.recursion.calls.values().enumerate().filter(|call| call.1.0 == activation);
        for (number, saved) in calls.map(|(number, call)| (number, call.1.clone())).collect_vec() {
            self.branch(|this| {
                this.emit_glue(pop(OUTERMOST + 1 + number));
                for local in saved.slots.values().rev().filter_map(Word::as_local) {
                    this.emit_action(Action::Restore(local), OriginKind::Glue);
                }
                this.split_off(depth);
                this.path.state.slots.extend(saved.slots);
                this.path.state.frames = saved.frames;
                this.finish(result.to_vec());
                this.join()
            })?;
        }
        Ok(())
    }

    pub(super) fn begin_atomic(&mut self) -> Outcome {
        self.commit()?;
        if self.path.state.atomic_depth == 0 {
            self.emit_action(Action::BeginAtomic, OriginKind::Statement);
            self.path.state.may_have_buffered = false;
        }
        self.path.state.atomic_depth += 1;
        if self.path.state.atomic_depth > MOST_INLINED {
            unsupported("an atomic section that is begun again and again")
        } else {
            Ok(())
        }
    }

    pub(super) fn end_atomic(&mut self) {
        if self.path.state.atomic_depth == 1 {
            self.emit_action(Action::EndAtomic, OriginKind::Glue);
        }
        self.path.state.atomic_depth = self.path.state.atomic_depth.saturating_sub(1);
    }
}
