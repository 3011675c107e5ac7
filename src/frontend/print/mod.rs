//! From a program back to `.tso` text, with every process as an automaton.
//!
//! Invariant: the text is accepted by the front end and has the program's verdict. The settings
//! `--check-ranges` and `--check-hangs` are not part of a file, and must be given again.

mod code;
mod data;
mod names;
mod pointers;
#[cfg(test)]
mod tests;

use itertools::Itertools;

use self::code::Code;
use self::names::{Declarations, Namespace};
use super::{Format, Overrides, has_something_to_check, parse};
use crate::budget::{Budget, Stop};
use crate::program::{
    Count, Instruction, Origin, OriginKind, Place, Process, Program, Range, Target,
};

/// The text of `program` under the comment `header`, or the reason why there is none.
pub fn print(program: &Program, header: &str, budget: &Budget) -> Result<String, Stop> {
    let refuse = |what: &str| Err(Stop::GaveUp(format!("a .tso file cannot express {what}")));
    if program.targets.iter().any(|target| target.memory.is_some() && !target.at_rest) {
        return refuse("a condition on final memory");
    }
    if program.processes.is_empty()
        || program.targets.iter().any(|t| t.places.is_empty() && !t.at_rest)
    {
        return refuse("a violation that involves no thread");
    }
    if program
        .cells()
        .any(|cell| cell.thread_of.is_some() && cell.range == Range::new(0, Range::INT.high))
    {
        return refuse("a `for` loop over any number of threads as an automaton");
    }
    let mut program = program.clone();
    if !has_something_to_check(&program) {
        let nowhere = Place { process: 0, label: "unreachable".into(), states: vec![] };
        program.targets.push(Target {
            places: vec![nowhere],
            memory: None,
            at_rest: false,
            line: 0,
        });
    }
    let asks_about_rest = program.has_rest_targets();
    let check_hangs = program.targets.iter().any(Target::is_hang_check);
    program.targets.retain(|target| !target.is_hang_check());
    give_each_place_one_state(&mut program, asks_about_rest)?;

    let mut lines = header.lines().map(comment).collect_vec();
    if program.check_ranges {
        lines.push(comment("Check this file with `--check-ranges`."));
    }
    if check_hangs {
        lines.push(comment("Check this file with `--check-hangs`."));
    }
    let mut variables = Namespace::default();
    let (mut process_names, mut places) = (Namespace::default(), vec![]);
    let processes = program.processes.iter().map(|process| process_names.fresh(&process.name));
    let processes = &processes.collect_vec();
    let shared = Declarations::new(&program.shared, &mut variables, processes);
    lines.extend(shared.lines("shared"));
    for (id, process) in program.processes.iter().enumerate() {
        let name = &processes[id];
        let count = match process.count {
            Count::Any => "*".into(),
            Count::Fixed(count) => count.to_string(),
        };
        let locals = Declarations::new(&process.locals, &mut variables.clone(), processes);
        let data = process.data.as_ref().map(data::renamed);
        let has_any_count = process.count == Count::Any;
        let code = Code {
            shared: &shared,
            locals: &locals,
            data: data.as_ref(),
            processes,
            has_any_count,
        };
        let process = pointers::expanded(process, code, program.check_ranges, budget)?;
        let own_places = program.targets.iter().flat_map(|target| &target.places);
        let states = state_names(&process, own_places.filter(|place| place.process == id));
        let mut body = data.as_ref().map(data::declaration).transpose()?.unwrap_or_default();
        body.extend(locals.lines("local"));
        body.extend(automaton(&process, &states, code, budget)?);
        lines.push(format!("\nprocess {name}[{count}] {{"));
        lines.extend(body.into_iter().map(|line| format!("  {line}").trim_end().to_owned()));
        lines.push("}".into());
        places.push((name, states));
    }
    lines.push(String::new());
    let locals = &Declarations::new(&[], &mut variables, processes);
    let code = Code { shared: &shared, locals, data: None, processes, has_any_count: false };
    for target in &program.targets {
        let spell = |place: &Place| {
            let (process, states) = &places[place.process];
            format!("{process}@{}", states[place.states[0]])
        };
        let parts = [
            (!target.places.is_empty()).then(|| target.places.iter().map(spell).join(", ")),
            target.at_rest.then(|| "at rest".into()),
            target.memory.as_ref().map(|condition| format!("if {}", code.condition(condition))),
        ];
        lines.push(format!("forbid {};", parts.into_iter().flatten().join(" ")));
    }
    let text = lines.join("\n").trim().to_owned() + "\n";
    // Generated programs can pass the limits on input, and reading the text back finds them all.
    let overrides =
        Overrides { check_ranges: program.check_ranges, check_hangs, ..Overrides::default() };
    match parse(&text, Format::Tso, &overrides) {
        Ok(_) => Ok(text),
        Err(error) => refuse(&format!("the result: {}", error.message)),
    }
}

fn comment(text: &str) -> String {
    format!("// {}", text.replace(char::is_control, " ")).trim_end().to_owned()
}

/// In an automaton a label is a single state, but a place may have several, or none that is
/// reachable. Such a place gets a new state, with a `skip` to it from each of its old ones. With no
/// old one it gets a self-loop, because a state exists only if an edge mentions it.
fn give_each_place_one_state(program: &mut Program, asks_about_rest: bool) -> Result<(), Stop> {
    let mut replaced = rustc_hash::FxHashMap::default();
    let reachable = program.processes.iter().map(|process| process.reachable_states());
    let reachable = reachable.map(rustc_hash::FxHashSet::from_iter).collect_vec();
    for place in program.targets.iter_mut().flat_map(|target| &mut target.places) {
        place.states.retain(|state| reachable[place.process].contains(state));
        // A thread that can go to the new state can end there, and so would no longer rest.
        if place.states.len() > 1 && asks_about_rest {
            return Err(Stop::GaveUp(format!(
                "an automaton cannot express the label `{}`, which stands for several states, beside a hang property",
                place.label
            )));
        }
        if place.states.len() != 1 {
            let process = &mut program.processes[place.process];
            let own = *replaced.entry(place.clone()).or_insert_with(|| {
                let own = process.add_state();
                for &from in place.states.iter().chain(place.states.is_empty().then_some(&own)) {
                    process.add_edge(from, own, Instruction::Skip, Origin::default());
                }
                own
            });
            place.states = vec![own];
        }
    }
    Ok(())
}

/// Places keep their labels. The other states are numbered as they first appear.
fn state_names<'a>(process: &Process, places: impl Iterator<Item = &'a Place>) -> Vec<String> {
    let (mut namespace, mut names) = (Namespace::default(), vec![String::new(); process.states]);
    let labelled = places.map(|place| (place.states[0], Some(&place.label)));
    let ends = process.edges.iter().flat_map(|edge| [edge.from, edge.to]);
    let mut numbered = (0..).map(|number| format!("q{number}"));
    for (state, label) in labelled.chain([process.start].into_iter().chain(ends).map(|s| (s, None)))
    {
        if names[state].is_empty() {
            let wanted = label.cloned().or_else(|| numbered.next()).unwrap_or_default();
            names[state] = namespace.fresh(&wanted);
        }
    }
    names
}

/// The edges. A run of edges from one source statement gets that statement as a comment, unless
/// the edge already reads the same.
fn automaton(
    process: &Process,
    states: &[String],
    code: Code,
    budget: &Budget,
) -> Result<Vec<String>, Stop> {
    let mut lines = vec![format!("start {};", states[process.start])];
    let mut last_source = None;
    for edge in &process.edges {
        budget.check()?;
        let (statement, Origin { line, text, kind, .. }) =
            (code.statement(&edge.instruction), &edge.origin);
        let has_source = *kind == OriginKind::Statement && !text.is_empty();
        let reads_the_same = statement.trim_end_matches(';') == &**text;
        let source = (has_source && !reads_the_same).then_some((*line, text));
        if std::mem::replace(&mut last_source, source) != source {
            lines.push(String::new());
            lines.extend(source.map(|source| match source {
                (0, text) => comment(text),
                (line, text) => comment(&format!("line {line}, {text}")),
            }));
        }
        lines.push(format!("{} -> {}: {statement}", states[edge.from], states[edge.to]));
    }
    Ok(lines)
}
