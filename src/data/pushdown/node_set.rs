//! A set of small numbers that is compact when sparse and works a word at a time when dense.

use smallvec::SmallVec;

#[derive(Clone, Default)]
pub struct NodeSet {
    /// The index of a block of 64 numbers, and its members as bits. Sorted by index.
    blocks: SmallVec<[(usize, u64); 1]>,
}

impl NodeSet {
    /// Adds `member` and returns whether it is new.
    pub fn insert(&mut self, member: usize) -> bool {
        let (index, bit) = (member / 64, 1 << (member % 64));
        let position = self.find(index).unwrap_or_else(|position| {
            self.blocks.insert(position, (index, 0));
            position
        });
        let bits = &mut self.blocks[position].1;
        let is_new = *bits & bit == 0;
        *bits |= bit;
        is_new
    }

    /// The members that `other` lacks.
    pub fn without(&self, other: &NodeSet) -> SmallVec<[usize; 4]> {
        let mut members = SmallVec::new();
        let others = other.blocks.as_slice();
        // Dense sets have the same blocks, so try the next one before a binary search.
        let mut guess = 0;
        for &(index, mut bits) in &self.blocks {
            let is_guessed = others.get(guess).is_some_and(|block| block.0 == index);
            match if is_guessed { Ok(guess) } else { other.find(index) } {
                Ok(position) => (bits, guess) = (bits & !others[position].1, position + 1),
                Err(position) => guess = position,
            }
            while bits != 0 {
                members.push(index * 64 + bits.trailing_zeros() as usize);
                bits &= bits - 1;
            }
        }
        members
    }

    fn find(&self, index: usize) -> Result<usize, usize> {
        self.blocks.binary_search_by_key(&index, |block| block.0)
    }
}
