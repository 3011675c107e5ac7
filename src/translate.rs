//! The paper's reductions, from one model to another.
//!
//! Invariant: a translation has the verdict of its source, and its text opens with what it is. The
//! options that the source was read with are built into it.

use crate::budget::{Budget, Stop};
use crate::check::Options;
use crate::encode::Encoding;
use crate::error::Error;
use crate::frontend::{self, Format};
use crate::machine::{
    Construction, FiniteAutomaton, InstructionSet, Machine, PushdownAutomaton, Ranking,
    is_register_machine,
};
use crate::model::{Model, ModelOptions};
use crate::program::Program;

/// The form of a register machine.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MachineOptions {
    /// Which machine to build: that of [`Encoding::Paper`], which is the default, or that of
    /// [`Encoding::Epoch`]. The other encodings have none.
    pub encoding: Option<Encoding>,
    /// Uses only the actions of this set. By default, actions may hold expressions.
    pub instructions: Option<InstructionSet>,
    /// Replaces the counter by as many one-bit registers as any shortest run needs.
    pub counter_as_registers: bool,
}

impl Model {
    /// The register machine that reaches its target exactly if this model can go wrong.
    ///
    /// It is an error if two processes use different data types, if the pivot abstraction is not
    /// exact for the model, if it has an `int`, or if the machine would be too large for a file.
    ///
    /// ```
    /// use pivotmc::{Format, InstructionSet, MachineOptions, Model, Options, Verdict, check};
    ///
    /// let text = "shared x: bool; process w[*] { x := 1; } process r[*] { assert !x; }";
    /// let mut options = MachineOptions::default();
    /// options.instructions = Some(InstructionSet::One);
    /// let machine = Model::parse(text, Format::Tso)?.to_machine(&options)?;
    /// assert!(machine.source().contains("process machine[1]"));
    /// assert_eq!(check(&machine, &Options::default())?.verdict(), Verdict::Unsafe);
    /// # Ok::<(), pivotmc::Error>(())
    /// ```
    pub fn to_machine(&self, options: &MachineOptions) -> Result<Model, Error> {
        self.translated(Format::Tso, |program, budget| {
            let mut header = if is_register_machine(program) {
                format!("The register machine of {}.\n", self.name)
            } else {
                format!("A register machine that simulates the pivot semantics of {}.\n", self.name)
            };
            header += "It reaches `target` exactly if that model has a violation.\n";
            if options.encoding == Some(Encoding::Epoch) && !is_register_machine(program) {
                header += "Only variables have ranks, and the pointers count epochs.\n";
            }
            if options.counter_as_registers {
                header += "The counter is held in `bit`, lowest bit first.\n";
            }
            header += match options.instructions {
                None => "",
                Some(InstructionSet::One) => "Instruction set I: READ and WRITE.",
                Some(InstructionSet::Two) => "Instruction set II: INC, DEC and CKZ.",
                Some(InstructionSet::Three) => {
                    "Instruction set III: INC, DEC, SET and comparisons."
                }
            };
            let machine = machine(program, options, budget)?;
            frontend::print(&machine.to_program().contracted(), &header, budget)
        })
    }

    /// The program for any number of TSO threads that simulates [`Model::to_machine`]: a simulator,
    /// a scheduler and a verifier.
    ///
    /// ```
    /// use pivotmc::{Format, MachineOptions, Model, Options, Verdict, check};
    ///
    /// let text = "process m[1] { local r: 0..2; r := 1; r := r + 1; assert r == 2; }";
    /// let program = Model::parse(text, Format::Tso)?.to_tso_simulation(&MachineOptions::default())?;
    /// assert_eq!(check(&program, &Options::default())?.verdict(), Verdict::Safe);
    /// # Ok::<(), pivotmc::Error>(())
    /// ```
    pub fn to_tso_simulation(&self, options: &MachineOptions) -> Result<Model, Error> {
        self.translated(Format::Tso, |program, budget| {
            let header = format!(
                "A TSO program that simulates the register machine of {}.\n\
                 A simulator keeps the registers in its store buffer; -1 in memory means unwritten.\n\
                 It reaches `verified` exactly if that model has a violation.",
                self.name
            );
            let program = machine(program, options, budget)?.simulated_by_tso(budget)?;
            frontend::print(&program.contracted(), &header, budget)
        })
    }

    /// For a model with a net or with no data type, the Petri net in mist's `.spec` format whose
    /// target can be covered exactly if the model can go wrong.
    ///
    /// ```
    /// use pivotmc::{Format, Model, Options, Verdict, check};
    ///
    /// let text = "process m[1] {
    ///     uses net { place p = 1; transition take: p -> ; }
    ///     fire take; fire take; twice:
    /// }
    /// forbid m@twice;";
    /// let net = Model::parse(text, Format::Tso)?.to_coverability()?;
    /// assert!(net.source().contains("rules"));
    /// assert_eq!(check(&net, &Options::default())?.verdict(), Verdict::Safe);
    /// # Ok::<(), pivotmc::Error>(())
    /// ```
    pub fn to_coverability(&self) -> Result<Model, Error> {
        self.translated(Format::Spec, |program, budget| {
            let problem =
                machine(program, &MachineOptions::default(), budget)?.into_coverability(budget)?;
            let name = self.name.replace(char::is_control, " ");
            Ok(format!("# The target can be covered exactly if {name} has a violation.\n{problem}"))
        })
    }

    /// The same model in the `.tso` language, with every process as an automaton.
    ///
    /// It is an error if the model has a condition on final memory, a user-defined data type, or a
    /// `for` loop over any number of threads.
    ///
    /// ```
    /// use pivotmc::{Format, Model};
    ///
    /// let model = Model::parse("process p[*] { fence; done: } forbid p@done;", Format::Tso)?;
    /// assert!(model.to_automata()?.source().contains("q0 -> done: fence;"));
    /// # Ok::<(), pivotmc::Error>(())
    /// ```
    pub fn to_automata(&self) -> Result<Model, Error> {
        let header = format!("The processes of {}, as automata.", self.name);
        let text = self.translation(|program, budget| frontend::print(program, &header, budget))?;
        let ModelOptions { check_ranges, check_hangs, .. } = self.options;
        let options = ModelOptions { check_ranges, check_hangs, ..Default::default() };
        options.parse(&self.name, &text, Format::Tso)
    }

    fn translated(
        &self,
        format: Format,
        translate: impl FnOnce(&Program, &Budget) -> Result<String, Stop>,
    ) -> Result<Model, Error> {
        if self.parsed.program.has_rest_targets() {
            return Err(Error::input(format!(
                "cannot translate {}: the reductions do not keep hang properties (`--check-hangs`, `at rest`)",
                self.name
            )));
        }
        let name = format!("the translation of {}", self.name);
        ModelOptions::default().parse(&name, &self.translation(translate)?, format)
    }

    fn translation(
        &self,
        translate: impl FnOnce(&Program, &Budget) -> Result<String, Stop>,
    ) -> Result<String, Error> {
        let text = translate(&self.program(), &Options::default().budget());
        text.map_err(|reason| Error::input(format!("cannot translate {}: {reason}", self.name)))
    }
}

impl PushdownAutomaton {
    /// The register machine with a stack that is unsafe exactly if this automaton and all of
    /// `finite` accept a common word. It is an error only if the machine is too large for a file.
    ///
    /// ```
    /// use pivotmc::{FiniteAutomaton, Options, PushdownAutomaton, Verdict, check};
    ///
    /// // Some a's and then as many b's; `$` marks the bottom of the stack.
    /// let balanced = PushdownAutomaton::default()
    ///     .transition(0, None, "", "$", 1)
    ///     .transition(1, Some('a'), "", "A", 1)
    ///     .transition(1, None, "", "", 2)
    ///     .transition(2, Some('b'), "A", "", 2)
    ///     .transition(2, None, "$", "", 3)
    ///     .accepting(3);
    /// let odd_length = "ab".chars().fold(FiniteAutomaton::default().accepting(1), |odd, letter| {
    ///     odd.transition(0, letter, 1).transition(1, letter, 0)
    /// });
    /// let machine = balanced.intersection_machine(&[odd_length])?;
    /// assert_eq!(check(&machine, &Options::default())?.verdict(), Verdict::Safe);
    /// # Ok::<(), pivotmc::Error>(())
    /// ```
    pub fn intersection_machine(&self, finite: &[FiniteAutomaton]) -> Result<Model, Error> {
        let header = "A register machine with a stack. It reaches `target` exactly if a pushdown\n\
                      automaton and some finite automata accept a common word.";
        let program = Machine::of_intersection(self, finite).to_program().contracted();
        let text = frontend::print(&program, header, &Options::default().budget());
        ModelOptions::default().parse("the intersection", &text.map_err(Error::input)?, Format::Tso)
    }
}

fn machine(program: &Program, options: &MachineOptions, budget: &Budget) -> Result<Machine, Stop> {
    let construction = match options.encoding {
        None | Some(Encoding::Paper) => Construction::Paper(Ranking::OnStore),
        Some(Encoding::Epoch) => Construction::Epoch,
        Some(other) => {
            return Err(Stop::GaveUp(format!(
                "the {other} encoding is no register machine; choose `paper` or `epoch`"
            )));
        }
    };
    let mut machine = Machine::of(program, construction, budget)?;
    if options.counter_as_registers {
        machine = machine.with_counter_as_registers(budget)?;
    }
    match options.instructions {
        Some(set) => machine.lowered(set, budget),
        None => Ok(machine),
    }
}
