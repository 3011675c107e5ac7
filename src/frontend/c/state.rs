//! What is known of one thread at one place in its code: its calls, registers and private memory.

use std::collections::BTreeMap;
use std::rc::Rc;

use itertools::Itertools;
use smallvec::SmallVec;

use super::ir::{BlockId, Register, SymbolId};
use super::memory::{Memory, ObjectId, address_of, object_of};
use super::word::Word;

/// `main` is 0.
pub type ThreadId = usize;

/// Where a thread is in each of its calls, from the outermost. All code is specialised to one.
pub type Context = Rc<[Frame]>;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Frame {
    pub function: SymbolId,
    pub block: BlockId,
    /// Of the instruction that is next, or of the call that is running.
    pub position: usize,
    /// One for each loop around the block, from the outermost.
    pub rounds: SmallVec<[Round; 2]>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Round {
    /// It stays 0 in a loop that is not unrolled.
    pub number: u16,
    /// The rounds before those, which ran in set-up. Set-up may end earlier when it is evaluated again.
    pub in_set_up: usize,
    /// Whether a test that could end the loop has had a constant result in this round.
    pub is_foreseen: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Slot {
    /// Bytes of private memory from this address on. Two never overlap.
    Memory(u64),
    /// Whether the memory at this address is initialised, if that depends on the path.
    IsSet(u64),
    IsFreed(ObjectId),
    /// A cell of a shared object that no other thread accesses.
    Owned {
        address: u64,
        initial: u64,
    },
    /// How often an instruction that allocates or starts a thread has run in a numbered context.
    Count(usize),
    /// One scalar of a register, in the call at this depth.
    Register {
        depth: usize,
        register: Register,
        part: usize,
    },
}

#[derive(Clone, Default, PartialEq)]
pub struct State {
    pub thread: ThreadId,
    pub frames: Vec<Frame>,
    pub slots: BTreeMap<Slot, Word>,
    /// Objects that will be shared, but that no other thread can know of yet. Constants that are
    /// stored to them become their initial contents.
    pub fresh: Vec<ObjectId>,
    /// The same holds of all globals, until `main` starts a thread or branches.
    pub are_globals_fresh: bool,
    /// Whether it has run on constants alone, so that it is at this place exactly once.
    pub is_setting_up: bool,
    /// Whether neither it nor its creators have needed any code so far.
    pub is_silent: bool,
    /// How many objects and threads it has made, and instructions it has run, since its last point.
    pub serial: usize,
    pub steps: usize,
    pub may_have_buffered: bool,
    /// How many atomic sections it is in.
    pub atomic_depth: usize,
}

impl Frame {
    pub fn new(function: SymbolId) -> Frame {
        Frame { function, block: 0, position: 0, rounds: SmallVec::new() }
    }
}

impl State {
    /// At the start of a thread.
    pub fn new(thread: ThreadId, function: SymbolId, is_silent: bool) -> State {
        State {
            thread,
            frames: vec![Frame::new(function)],
            are_globals_fresh: thread == 0,
            is_setting_up: true,
            is_silent,
            ..State::default()
        }
    }

    /// What a point keeps of it apart from the slots.
    pub fn without_slots(&self) -> State {
        State {
            frames: self.frames.clone(),
            slots: BTreeMap::new(),
            fresh: vec![],
            serial: 0,
            steps: 0,
            ..*self
        }
    }

    pub fn frame(&self) -> &Frame {
        self.frames.last().expect("a thread is in some function")
    }

    pub fn frame_mut(&mut self) -> &mut Frame {
        self.frames.last_mut().expect("a thread is in some function")
    }

    pub fn depth(&self) -> usize {
        self.frames.len() - 1
    }

    pub fn context(&self) -> Context {
        self.frames.as_slice().into()
    }

    /// The pieces of private memory that overlap the `size` bytes from `address` on.
    pub fn pieces(&self, address: u64, size: u64) -> impl Iterator<Item = (u64, &Word)> + Clone {
        let near = self.slots.range(
            Slot::Memory(address.saturating_sub(7))..Slot::Memory(address.saturating_add(size)),
        );
        near.filter_map(move |(slot, word)| match *slot {
            Slot::Memory(start) if start + size_of(word) > address => Some((start, word)),
            _ => None,
        })
    }

    /// What private memory holds there, put together from its pieces and from the declared contents
    /// of the object. `None` if all of it is uninitialised; if some is, that counts as zero.
    pub fn peek(&self, address: u64, size: u64, memory: &Memory) -> Option<Word> {
        let object = object_of(address);
        let declared =
            |from: u64, size| memory.objects[object].declared.read(from - address_of(object), size);
        Word::from_pieces(self.pieces(address, size), address, size, declared)
    }

    /// Forgets the `size` bytes from `address` on, and keeps the rest of the pieces that they cut.
    pub fn erase(&mut self, address: u64, size: u64) {
        let end = address + size;
        for (start, word) in
            self.pieces(address, size).map(|(start, word)| (start, word.clone())).collect_vec()
        {
            self.slots.remove(&Slot::Memory(start));
            self.slots.remove(&Slot::IsSet(start));
            for (from, to) in [(start, address), (end, start + size_of(&word))] {
                if from < to {
                    self.slots.insert(Slot::Memory(from), word.bytes(from - start, to - from));
                }
            }
        }
    }

    pub fn poke(&mut self, address: u64, word: Word) {
        self.erase(address, size_of(&word));
        self.slots.insert(Slot::Memory(address), word);
    }

    /// What it has for a slot of `bits` bits that another state has. `None` if that is nothing.
    pub fn value_for(&self, slot: Slot, bits: u8, memory: &Memory) -> Option<Word> {
        let own = self.slots.get(&slot).filter(|word| word.bits == bits).cloned();
        own.or_else(|| match slot {
            Slot::Memory(address) => self.peek(address, u64::from(bits / 8), memory),
            Slot::IsSet(address) => {
                Some(Word::constant(1, self.peek(address, 1, memory).is_some().into()))
            }
            Slot::IsFreed(_) | Slot::Count(_) => Some(Word::constant(bits, 0)),
            Slot::Owned { initial, .. } => Some(Word::constant(bits, initial)),
            Slot::Register { .. } => None,
        })
    }

    /// The slots that a state needs in order to stand for both, with their bits. Memory is cut wherever
    /// a piece of either starts or ends.
    pub fn slots_with(&self, other: &State, memory: &Memory) -> Vec<(Slot, u8)> {
        let all = || {
            self.slots
                .iter()
                .merge_by(&other.slots, |a, b| a.0 <= b.0)
                .map(|(&slot, word)| (slot, word.bits))
                .dedup()
        };
        let extent = |(slot, bits): (Slot, u8)| {
            if let Slot::Memory(start) = slot {
                Some([start, start + u64::from(bits / 8)])
            } else {
                None
            }
        };
        let cuts = all().filter_map(extent).flatten().sorted_unstable().dedup().collect_vec();
        let mut slots = vec![];
        for (slot, bits) in all() {
            let Some([start, end]) = extent((slot, bits)) else {
                slots.push((slot, bits));
                continue;
            };
            let inside = cuts[cuts.partition_point(|&cut| cut < start)..]
                .iter()
                .take_while(|&&cut| cut <= end);
            for (&from, &to) in inside.tuple_windows() {
                slots.push((Slot::Memory(from), 8 * (to - from) as u8));
                let is_unset = |state: &State| {
                    state.value_for(Slot::Memory(from), 8 * (to - from) as u8, memory).is_none()
                };
                slots.extend((is_unset(self) || is_unset(other)).then_some((Slot::IsSet(from), 1)));
            }
        }
        slots
    }
}

/// In bytes, of a word in memory.
pub fn size_of(word: &Word) -> u64 {
    u64::from(word.bits / 8)
}
