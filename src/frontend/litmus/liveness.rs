//! Which flags a later instruction may test. Most never are, and need not be computed.

use super::x86::{Address, Condition, FLAGS, FlagTest, Instruction, MEMORY, Operation, Slots};

/// The slots whose values matter at an instruction.
#[derive(Clone, Copy)]
pub struct Usage {
    pub inputs: Slots,
    /// Without the flags that nothing will test.
    pub outputs: Slots,
}

/// The usage of each instruction, by a backward liveness analysis.
pub fn usages(code: &[Instruction]) -> Vec<Usage> {
    let mut live: Vec<Slots> = vec![0; code.len() + 1];
    let mut is_changed = true;
    while std::mem::take(&mut is_changed) {
        for (index, instruction) in code.iter().enumerate().rev() {
            let (mut after, mut reads) = (live[index + 1], instruction.reads());
            if let Operation::Jump(Condition(test, _)) = instruction.operation {
                after = live[instruction.destination]
                    | if test == FlagTest::Always { 0 } else { after };
            }
            if let Some(Address::InRegister(pointer)) = instruction.address {
                reads |= 1 << pointer;
            }
            let before = (after & !instruction.writes() | reads) & !(1 << MEMORY);
            is_changed |= std::mem::replace(&mut live[index], before) != before;
        }
    }
    let usage = |(instruction, after): (&Instruction, &Slots)| Usage {
        inputs: instruction.reads(),
        outputs: instruction.writes() & (after | !FLAGS),
    };
    code.iter().zip(&live[1..]).map(usage).collect()
}
