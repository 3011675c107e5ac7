//! Makes one process of threads with the same code, so that the engines can use their symmetry.
//!
//! What usually tells such threads apart is just the flags that start and join them. Threads that are
//! created in a row can share one flag, since nobody can tell whether the first waits for the last.
//! Threads that are joined in a row can share one count.

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::Residual;
use super::code::Code;
use crate::frontend::c::evaluator::{Action, Role, Step};
use crate::program::{
    AtomicStatement, BinaryOp, CellId, Count, Expr, Instruction, Location, Mention, Range, Scope,
    Value,
};

pub fn merge(residual: &mut Residual) {
    share_start_flags(residual);
    let joins = rows(residual, Role::Finished, Mention::Read);
    let row_of: FxHashMap<_, _> = joins
        .iter()
        .enumerate()
        .flat_map(|(id, row)| row.flags.iter().map(move |flag| (flag.0, id)))
        .collect();
    // Each group has its first thread, and the flags by which all its threads are joined.
    let mut groups: Vec<(Code, Vec<CellId>)> = vec![];
    for mut code in std::mem::take(&mut residual.threads) {
        let flag = code.steps.iter().find_map(|step| {
            flag_of(step, Mention::Write)
                .filter(|&flag| residual.cells[flag].0.role == Role::Finished)
        });
        let twin = groups.iter_mut().skip(1).find(|(other, flags)| match (flag, flags.first()) {
            (None, None) => code.is_like(other, |cell| cell),
            (Some(own), Some(&first))
                if row_of.get(&own).is_some_and(|row| row_of.get(&first) == Some(row)) =>
            {
                code.is_like(other, |cell| if cell == own { first } else { cell })
            }
            _ => false,
        });
        match twin {
            Some((Code { count: Count::Fixed(count), .. }, flags)) => {
                *count += 1;
                flags.extend(flag);
            }
            _ => {
                code.contract();
                groups.push((code, Vec::from_iter(flag)));
            }
        }
    }
    let counted =
        groups.iter().map(|group| group.1.clone()).filter(|flags| flags.len() > 1).collect_vec();
    residual.threads = groups.into_iter().map(|group| group.0).collect();
    counted.iter().for_each(|flags| count_finished(residual, flags));
    residual.threads.iter_mut().for_each(Code::contract);
}

/// The cell that a step does nothing but set, or but wait for.
fn flag_of(step: &Step, mention: Mention) -> Option<CellId> {
    let location = match (step.instruction()?, mention) {
        (Instruction::Await(Expr::Read(location)), Mention::Read) => location,
        (Instruction::Atomic(body), Mention::Write)
            if let [AtomicStatement::Assign(location, Some(Expr::Const(1)))] = &body[..] =>
        {
            location
        }
        _ => return None,
    };
    (location.scope == Scope::Shared).then_some(location.base)
}

/// Steps of one thread that follow each other with no way in or out between them.
struct Row {
    thread: usize,
    /// Each with its step.
    flags: Vec<(CellId, usize)>,
}

/// The rows of steps that each mention a flag with this role, which no other step mentions so.
fn rows(residual: &Residual, role: Role, mention: Mention) -> Vec<Row> {
    let (counts, mut rows) = (residual.mentioned(mention).into_iter().counts(), Vec::<Row>::new());
    for (thread, code) in residual.threads.iter().enumerate() {
        let (outgoing, incoming) = (code.steps_by(|step| step.from), code.steps_by(|step| step.to));
        let mut row_after = FxHashMap::default();
        for (id, step) in
            code.steps.iter().enumerate().filter(|(_, step)| outgoing[step.from].len() == 1)
        {
            let Some(flag) = flag_of(step, mention)
                .filter(|flag| residual.cells[*flag].0.role == role && counts[flag] == 1)
            else {
                continue;
            };
            let row = row_after
                .get(&step.from)
                .copied()
                .filter(|_| incoming[step.from].len() == 1)
                .unwrap_or_else(|| {
                    rows.push(Row { thread, flags: vec![] });
                    rows.len() - 1
                });
            rows[row].flags.push((flag, id));
            row_after.insert(step.to, row);
        }
    }
    rows
}

fn share_start_flags(residual: &mut Residual) {
    for Row { thread, flags } in rows(residual, Role::Started, Mention::Write) {
        let creator = &mut residual.threads[thread];
        // The threads of a row that its creator starts with need not wait at all.
        let is_at_start =
            creator.steps[flags[0].1].from == 0 && creator.steps.iter().all(|step| step.to != 0);
        flags
            .iter()
            .skip(usize::from(!is_at_start))
            .for_each(|&(_, step)| creator.steps[step].erase());
        for step in residual.threads.iter_mut().flat_map(|code| &mut code.steps) {
            match flag_of(step, Mention::Read)
                .filter(|awaited| flags.iter().any(|flag| flag.0 == *awaited))
            {
                Some(_) if is_at_start => step.erase(),
                Some(_) => step.action = Action::Run(Instruction::Await(Expr::shared(flags[0].0))),
                None => {}
            }
        }
    }
    residual.threads.iter_mut().for_each(Code::contract);
}

/// Makes the first of `flags` a count of the threads that have finished.
fn count_finished(residual: &mut Residual, flags: &[CellId]) {
    let (count, total) = (Expr::shared(flags[0]), flags.len() as Value);
    residual.cells[flags[0]].1 = Range::new(0, total);
    for step in residual.threads.iter_mut().flat_map(|code| &mut code.steps) {
        if flag_of(step, Mention::Write) == Some(flags[0]) {
            let next = Expr::binary(BinaryOp::Add, count.clone(), Expr::Const(1));
            step.action = Action::Run(Instruction::Atomic(vec![AtomicStatement::Assign(
                Location::shared(flags[0]),
                Some(next),
            )]));
        }
        match flag_of(step, Mention::Read) {
            Some(flag) if flag == flags[0] => {
                step.action = Action::Run(Instruction::Await(Expr::binary(
                    BinaryOp::Eq,
                    count.clone(),
                    Expr::Const(total),
                )))
            }
            Some(flag) if flags.contains(&flag) => step.erase(),
            _ => {}
        }
    }
}

impl Code {
    /// Whether it is one more thread of `other`, once its shared cells are renamed.
    fn is_like(&self, other: &Code, rename: impl Fn(CellId) -> CellId) -> bool {
        let is_same = |(own, other): (&Step, &Step)| {
            let mut action = own.action.clone();
            if let Action::Run(instruction) = &mut action {
                instruction.rename(Scope::Shared, &mut |cell| rename(cell));
            }
            (own.from, own.to, &action, own.origin.line, own.origin.kind)
                == (other.from, other.to, &other.action, other.origin.line, other.origin.kind)
        };
        self.count == Count::Fixed(1)
            && other.count != Count::Any
            && (self.steps.len(), &self.locals) == (other.steps.len(), &other.locals)
            && !self.steps.is_empty()
            && self.steps.iter().zip(&other.steps).all(is_same)
    }
}
