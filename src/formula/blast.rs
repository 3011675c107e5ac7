//! Lowers terms to an and-inverter graph, with integers in a chosen representation.
//!
//! Invariant: any setting of a free variable's bits stands for a value of its range, so the graph
//! needs no side conditions.

use super::binary::{Binary, require_bounded, signed_width};
use super::{Aig, Lit, Node, Term, Terms};
use crate::budget::{Budget, Stop};
use crate::program::{BinaryOp, Range, Value};

/// A term with more values than this is binary in every representation.
const MOST_UNARY_VALUES: u64 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Representation {
    Binary,
    /// A bit per value: "is v".
    OneHot,
    /// A bit per value: "is at least v".
    Order,
}

impl Representation {
    /// How to read the bits of an integer, for the comments of a file.
    pub fn legend(self) -> String {
        let rule = match self {
            Representation::Binary => {
                return "Integers are in two's complement, and bits outside the range stand for its lowest value.".into();
            }
            Representation::OneHot => "set, or else the last",
            Representation::Order => "clear, or else one past the last",
        };
        format!(
            "An integer is its lowest value plus the number of its first bit that is {rule}; one of over \
             {MOST_UNARY_VALUES} values is in two's complement."
        )
    }

    /// The representation that a term of `range` gets when this one is chosen.
    pub(super) fn of(self, range: Range) -> Representation {
        if range.size() <= MOST_UNARY_VALUES { self } else { Representation::Binary }
    }
}

#[derive(Clone, Debug)]
enum Word {
    Bool(Lit),
    Binary(Binary),
    /// One-hot or order bits, from the lowest value.
    Unary(Range, Vec<Lit>),
}

pub struct Blaster {
    gates: Gates,
    terms: Terms,
    words: Vec<Option<Word>>,
    /// Each variable lowered so far, with its free bits.
    variables: Vec<(Term, Vec<Lit>)>,
    budget: Budget,
}

struct Gates {
    aig: Aig,
    representation: Representation,
}

impl Blaster {
    pub fn new(terms: &Terms, representation: Representation, budget: &Budget) -> Blaster {
        Blaster {
            gates: Gates { aig: Aig::default(), representation },
            terms: terms.clone(),
            words: vec![],
            variables: vec![],
            budget: budget.clone(),
        }
    }

    pub fn aig(&self) -> &Aig {
        &self.gates.aig
    }

    pub(super) fn aig_mut(&mut self) -> &mut Aig {
        &mut self.gates.aig
    }

    pub fn variables(&self) -> &[(Term, Vec<Lit>)] {
        &self.variables
    }

    /// The literal of a Boolean term.
    pub fn lit(&mut self, term: Term) -> Result<Lit, Stop> {
        self.lower(term)?;
        Ok(lit_of(&self.words, term))
    }

    /// The bits that a variable of `sort` has when it holds `term`.
    pub fn bits(&mut self, term: Term, sort: Option<Range>) -> Result<Vec<Lit>, Stop> {
        let Some(range) = sort else { return Ok(vec![self.lit(term)?]) };
        self.lower(term)?;
        let word = word_of(&self.words, term);
        Ok(match self.gates.convert(word, range) {
            Word::Binary(Binary(mut bits)) => {
                bits.truncate(signed_width(range) - usize::from(range.low >= 0));
                bits
            }
            Word::Unary(_, bits) if self.gates.representation == Representation::Order => {
                bits[1..].to_vec()
            }
            Word::Unary(_, bits) => bits,
            Word::Bool(_) => unreachable!("an integer"),
        })
    }

    /// Lowers a variable whose bits only ever come from [`Blaster::bits`], and so need no gates to
    /// make them a value. Returns those bits.
    pub fn register(&mut self, variable: Term) -> Vec<Lit> {
        let (bits, word) = self.gates.variable(self.terms.sort(variable), false);
        self.words.resize(self.words.len().max(variable.index() + 1), None);
        self.words[variable.index()] = Some(word);
        self.variables.push((variable, bits.clone()));
        bits
    }

    /// The value of a lowered term, given the value of every node.
    pub fn value(&self, term: Term, nodes: &[bool]) -> Value {
        let is_set = |lit: Lit| nodes[lit.node()] != lit.is_negated();
        match word_of(&self.words, term) {
            Word::Bool(lit) => (is_set(*lit) != term.is_negated()).into(),
            Word::Binary(binary) => binary.value(is_set),
            Word::Unary(range, bits) => {
                range.low + bits.iter().rposition(|&bit| is_set(bit)).unwrap_or(0) as Value
            }
        }
    }

    pub fn lower(&mut self, term: Term) -> Result<(), Stop> {
        let Blaster { gates, terms, words, variables, budget } = self;
        terms.tabulate(term, words, |term, words| {
            if term.index().is_multiple_of(16) {
                budget.check()?;
            }
            let (lit, word) = (|term| lit_of(words, term), |term| word_of(words, term));
            let range = terms.range(term);
            require_bounded(range)?;
            Ok(match terms.node(term) {
                Node::False => Word::Bool(Lit::FALSE),
                Node::Int(value) => Word::Binary(Binary::constant(value)),
                Node::Variable(_) => {
                    let (bits, word) = gates.variable(terms.sort(term), true);
                    variables.push((term, bits));
                    word
                }
                Node::And(a, b) => Word::Bool(gates.aig.and(lit(a), lit(b))),
                Node::Ite(condition, a, b) if terms.sort(term).is_none() => {
                    Word::Bool(gates.aig.ite(lit(condition), lit(a), lit(b)))
                }
                Node::Ite(condition, a, b) => gates.ite(lit(condition), word(a), word(b), range),
                Node::Eq(a, b) => {
                    Word::Bool(gates.eq(word(a), word(b), terms.range(a).meet(terms.range(b))))
                }
                Node::Le(a, b) => {
                    Word::Bool(gates.le(word(a), word(b), terms.range(a), terms.range(b)))
                }
                Node::Arithmetic(op, a, b) => {
                    gates.arithmetic(op, word(a), word(b), terms.range(b).single(), range)
                }
                Node::Narrow(a, _) => gates.convert(word(a), range),
            })
        })
    }
}

fn word_of(words: &[Option<Word>], term: Term) -> &Word {
    words[term.index()].as_ref().expect("lowered")
}

fn lit_of(words: &[Option<Word>], term: Term) -> Lit {
    match word_of(words, term) {
        Word::Bool(lit) => lit.negated_if(term.is_negated()),
        _ => unreachable!("a Boolean"),
    }
}

impl Gates {
    fn is_unary(&self, range: Range) -> bool {
        self.representation.of(range) != Representation::Binary
    }

    /// New free bits, and the value that they stand for. If a solver may set the bits at will
    /// (`bits_are_arbitrary`), gates map every setting to a value of the range.
    fn variable(&mut self, sort: Option<Range>, bits_are_arbitrary: bool) -> (Vec<Lit>, Word) {
        let mut free = vec![];
        let mut bit = |aig: &mut Aig| {
            free.push(aig.free());
            free[free.len() - 1]
        };
        let word = match sort {
            None => Word::Bool(bit(&mut self.aig)),
            Some(range) if self.is_unary(range) => {
                // Arbitrary bits must spell some value. Counting up from the lowest value, one-hot
                // stops at the first bit that is set, and order at the first that is not.
                let mut goes_on = Lit::TRUE;
                let bits = range.values().map(|value| match self.representation {
                    Representation::Order if value == range.low => Lit::TRUE,
                    _ if !bits_are_arbitrary => bit(&mut self.aig),
                    Representation::Order => {
                        let next = bit(&mut self.aig);
                        goes_on = self.aig.and(goes_on, next);
                        goes_on
                    }
                    _ => {
                        let stop = bit(&mut self.aig);
                        let stop = if value == range.high { Lit::TRUE } else { stop };
                        let is_value = self.aig.and(goes_on, stop);
                        goes_on = self.aig.and(goes_on, !stop);
                        is_value
                    }
                });
                Word::Unary(range, bits.collect())
            }
            Some(range) => {
                let raw = Binary::from_bits(range, |_| bit(&mut self.aig));
                let low = Binary::constant(range.low);
                let is_valid = if bits_are_arbitrary {
                    raw.is_within(&mut self.aig, range)
                } else {
                    Lit::TRUE
                };
                Word::Binary(Binary::ite(&mut self.aig, is_valid, &raw, &low))
            }
        };
        (free, word)
    }

    fn equals(&mut self, word: &Word, value: Value) -> Lit {
        match word {
            Word::Unary(range, _) if !range.contains(value) => Lit::FALSE,
            Word::Unary(range, bits) if self.representation == Representation::OneHot => {
                bits[(value - range.low) as usize]
            }
            Word::Unary(..) => {
                let (reached, passed) =
                    (self.at_least(word, value), self.at_least(word, value + 1));
                self.aig.and(reached, !passed)
            }
            _ => self.binary(word).eq(&mut self.aig, &Binary::constant(value)),
        }
    }

    fn at_least(&mut self, word: &Word, value: Value) -> Lit {
        match word {
            Word::Unary(range, _) if value <= range.low || value > range.high => {
                (value <= range.low).into()
            }
            Word::Unary(range, bits) => {
                let from_value = &bits[(value - range.low) as usize..];
                match self.representation {
                    Representation::Order => from_value[0],
                    // From the top, so that all thresholds share one chain.
                    _ => from_value.iter().rfold(Lit::FALSE, |above, &bit| self.aig.or(above, bit)),
                }
            }
            _ => {
                let binary = self.binary(word);
                Binary::constant(value).le(&mut self.aig, &binary)
            }
        }
    }

    fn unary_bit(&mut self, word: &Word, value: Value) -> Lit {
        match self.representation {
            Representation::Order => self.at_least(word, value),
            _ => self.equals(word, value),
        }
    }

    fn binary(&mut self, word: &Word) -> Binary {
        match word {
            Word::Binary(binary) => binary.clone(),
            Word::Unary(range, _) => Binary::from_bits(*range, |index| {
                let with_bit = range.values().filter(|value| value >> index & 1 == 1);
                let cases = with_bit.map(|value| self.equals(word, value)).collect();
                self.aig.any(cases)
            }),
            Word::Bool(_) => unreachable!("an integer"),
        }
    }

    /// `word` as a value of `range` is represented, given that it is one.
    fn convert(&mut self, word: &Word, range: Range) -> Word {
        if self.is_unary(range) {
            return Word::Unary(
                range,
                range.values().map(|value| self.unary_bit(word, value)).collect(),
            );
        }
        Word::Binary(self.binary(word).fitted(range))
    }

    fn ite(&mut self, condition: Lit, a: &Word, b: &Word, range: Range) -> Word {
        match (self.convert(a, range), self.convert(b, range)) {
            (Word::Binary(a), Word::Binary(b)) => {
                Word::Binary(Binary::ite(&mut self.aig, condition, &a, &b))
            }
            (Word::Unary(_, a), Word::Unary(_, b)) => Word::Unary(
                range,
                a.into_iter().zip(b).map(|(a, b)| self.aig.ite(condition, a, b)).collect(),
            ),
            _ => unreachable!("one range, one representation"),
        }
    }

    fn eq(&mut self, a: &Word, b: &Word, common: Option<Range>) -> Lit {
        match common {
            Some(common) if self.is_unary(common) => {
                let cases = common.values().map(|value| {
                    let (a, b) = (self.equals(a, value), self.equals(b, value));
                    self.aig.and(a, b)
                });
                let cases = cases.collect();
                self.aig.any(cases)
            }
            _ => {
                let (a, b) = (self.binary(a), self.binary(b));
                a.eq(&mut self.aig, &b)
            }
        }
    }

    fn le(&mut self, a: &Word, b: &Word, a_range: Range, b_range: Range) -> Lit {
        // a <= b means that a >= v implies b >= v for each v. Only the v that a can reach and b can
        // fall short of need a gate.
        let high = a_range.high.min(b_range.high + 1);
        let thresholds = Range::new(a_range.low.max(b_range.low + 1).min(high), high);
        if !self.is_unary(thresholds) {
            let (a, b) = (self.binary(a), self.binary(b));
            return a.le(&mut self.aig, &b);
        }
        let implications = thresholds.values().map(|value| {
            let (a, b) = (self.at_least(a, value), self.at_least(b, value));
            self.aig.or(!a, b)
        });
        let implications = implications.collect();
        self.aig.all(implications)
    }

    fn arithmetic(
        &mut self,
        op: BinaryOp,
        a: &Word,
        b: &Word,
        constant_b: Option<Value>,
        range: Range,
    ) -> Word {
        if let (BinaryOp::Add | BinaryOp::Sub, Some(amount), true) =
            (op, constant_b, self.is_unary(range))
        {
            let shift = if op == BinaryOp::Add { amount } else { -amount };
            return Word::Unary(
                range,
                range.values().map(|value| self.unary_bit(a, value - shift)).collect(),
            );
        }
        let (a, b, width) = (self.binary(a), self.binary(b), signed_width(range));
        // Scaling by a power of two only moves bits, and the result's range cuts a remainder off.
        let power = constant_b.filter(|&b| b > 0 && b.count_ones() == 1);
        let moved = |bit: &dyn Fn(usize) -> Lit| Binary((0..width).map(bit).collect());
        let result = match (op, power.map(|power| power.trailing_zeros() as usize)) {
            (BinaryOp::Mul, Some(by)) => {
                moved(&|i| i.checked_sub(by).map_or(Lit::FALSE, |i| a.bit(i)))
            }
            (BinaryOp::Div, Some(by)) => moved(&|i| a.bit(i + by)),
            (BinaryOp::Rem, Some(_)) => a,
            (BinaryOp::Mul, _) => a.multiply(&mut self.aig, &b, width),
            (BinaryOp::Div, _) => a.divide(&mut self.aig, &b).0,
            (BinaryOp::Rem, _) => a.divide(&mut self.aig, &b).1,
            (BinaryOp::BitAnd, _) => a.and(&mut self.aig, &b),
            _ => a.add(&mut self.aig, &b, op == BinaryOp::Sub, width),
        };
        self.convert(&Word::Binary(result.fitted(range)), range)
    }
}
