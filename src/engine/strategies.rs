//! The table of engines and their strategies. `--engine NAME` races the rows of that engine, and
//! `--engine auto` those of all engines.

use super::symbolic::{Form, Symbolic, bmc, induction};
use super::{Procedure, Setting, buffer_search, ic3, modular, pivot_search, pumping, summary};
use crate::solver::display_as_option_value;

pub struct Strategy {
    pub engine: Engine,
    pub procedure: &'static dyn Procedure,
    pub lane: Lane,
    /// Its part of the work of a core, before its fit and progress are taken into account.
    pub weight: u64,
    pub usage: Usage,
}

/// The strategies of a lane take turns on one thread. With a core to spare, lanes run side by side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    /// These fill memory quickly, and count their work, so their results are repeatable.
    Explicit,
    /// These share their formulas, which cannot cross threads.
    Solver,
}

/// When a strategy runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Always,
    /// Under `auto`, not if BMC runs and no process loops: one query then settles the matter.
    ForLoops,
    /// The same, and only under `auto`.
    AutoForLoops,
    /// Only if its engine is named.
    OnRequest,
}

/// Defines [`Engine`] and [`STRATEGIES`] from one list.
macro_rules! engines {
    ($($(#[$help:meta])* $engine:ident {
        $($procedure:expr, $lane:ident, $weight:literal, $usage:ident;)+
    })+) => {
        /// A way to decide a model.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
        #[non_exhaustive]
        pub enum Engine {
            /// Races explicit search against the symbolic engines
            #[default]
            Auto,
            $($(#[$help])* $engine,)+
        }

        pub const STRATEGIES: &[Strategy] = &[$($(Strategy {
            engine: Engine::$engine,
            procedure: &$procedure,
            lane: Lane::$lane,
            weight: $weight,
            usage: Usage::$usage,
        },)+)+];
    };
}

// A row is a procedure, its lane, its weight and its usage.
// Explicit search has most of the weight because it wins on most real algorithms.
engines! {
    /// Explicit search, with an exact procedure for each data type
    Explicit {
        pivot_search::PivotSearch, Explicit, 32, Always;
        buffer_search::BufferSearch, Explicit, 32, Always;
        pumping::Pumping, Explicit, 48, Always;
    }
    /// Bounded model checking, complete at the threshold
    Bmc {
        Symbolic(bmc::BMC, Form::Pivot), Solver, 4, Always;
        Symbolic(bmc::BMC, Form::Interleaved), Solver, 4, Always;
    }
    /// k-induction
    Kind {
        Symbolic(induction::INDUCTION, Form::Pivot), Solver, 2, ForLoops;
        Symbolic(induction::INDUCTION, Form::Interleaved), Solver, 2, ForLoops;
    }
    /// IC3, also known as property-directed reachability
    Ic3 {
        Symbolic(ic3::IC3, Form::Pivot), Solver, 2, ForLoops;
        Symbolic(ic3::IC3, Form::Interleaved), Solver, 2, ForLoops;
        Symbolic(ic3::IC3, Form::Epoch), Solver, 2, AutoForLoops;
    }
    /// Symbolic summaries, for stacks, counters and recursion
    Summary {
        summary::Summaries::Tabulated, Solver, 1, OnRequest;
        summary::Summaries::AsHornClauses, Solver, 1, OnRequest;
    }
    /// An invariant over memory and any few threads, for every count and with symbolic data
    Modular {
        modular::Modular, Solver, 24, Always;
    }
}

display_as_option_value!(Engine);

impl Engine {
    /// Whether one of its own strategies honours `setting`.
    pub(crate) fn honours(self, setting: Setting) -> bool {
        let mut own = STRATEGIES.iter().filter(|strategy| strategy.engine == self);
        own.any(|strategy| strategy.procedure.honours().contains(&setting))
    }
}
