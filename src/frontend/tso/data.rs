//! Lowering a `uses` declaration, and checking that each operation is one that its type has.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::names::Resolver;
use super::syntax::{Expression, PlaceTokens, Transition, Uses};
use crate::data::{CustomType, DataOp, DataType, Net, NetPlace, NetTransition};
use crate::frontend::error::{Result, SourceError};
use crate::frontend::lexer::Token;
use crate::frontend::limits;
use crate::frontend::table::Table;

const TYPES: [&str; 6] = ["counter", "weak_counter", "stack", "multistack", "net", "lossy_channel"];

pub const OPERATIONS: [&str; 11] =
    ["inc", "dec", "is_zero", "push", "pop", "is_empty", "copy", "drop", "fire", "send", "recv"];

pub struct Data<'a> {
    pub data_type: DataType,
    /// The symbols, or the transitions of a net.
    operands: Table<'a, ()>,
}

impl<'a> Data<'a> {
    pub fn declare(uses: &Uses<'a>, names: Resolver, added: &[CustomType]) -> Result<Data<'a>> {
        let mut operands = Table::default();
        let mut alphabet = |symbols: &[Token<'a>]| -> Result<Vec<String>> {
            symbols.iter().try_for_each(|&symbol| operands.declare(symbol, ()))?;
            Ok(symbols.iter().map(|symbol| symbol.text.to_owned()).collect())
        };
        let order_of = |order: &Option<Expression>| {
            order.as_ref().map_or(Ok(1), |order| names.count(order, limits::ORDER))
        };
        let data_type = match uses {
            Uses::Counter { weak, order } => {
                DataType::Counter { order: order_of(order)?, weak: *weak }
            }
            Uses::Stack { order, symbols } => {
                DataType::Stack { order: order_of(order)?, symbols: alphabet(symbols)? }
            }
            Uses::MultiStack { stacks, symbols } => DataType::MultiStack {
                stacks: names.count(stacks, limits::STACKS)?,
                symbols: alphabet(symbols)?,
            },
            Uses::LossyChannel { symbols } => {
                DataType::LossyChannel { symbols: alphabet(symbols)? }
            }
            Uses::Custom(name) => {
                let custom = added.iter().rfind(|custom| custom.name() == name.text);
                DataType::Custom(custom.ok_or_else(|| unknown_type(*name))?.clone())
            }
            Uses::Net { places, transitions } => {
                transitions
                    .iter()
                    .try_for_each(|transition| operands.declare(transition.name, ()))?;
                DataType::Net(Arc::new(net(places, transitions, names)?))
            }
        };
        Ok(Data { data_type, operands })
    }

    /// The operation `name[index] operand`.
    pub fn operation(
        &self,
        name: Token,
        index: Option<&Expression>,
        written_operand: Option<Token>,
        names: Resolver,
    ) -> Result<DataOp> {
        use DataType::{Counter, LossyChannel, MultiStack, Stack};
        let operand = |kind: &str| match written_operand {
            Some(operand) => self.operands.position(operand, kind),
            None => Err(name.error(format!("`{}` needs a {kind}", name.text))),
        };
        let within = |index: &Expression, least: usize, most: usize, what: &str| {
            let value = names.constant(index)?;
            usize::try_from(value).ok().filter(|k| (least..=most).contains(k)).ok_or_else(|| {
                let message = format!("the {what} must be from {least} to {most}, not {value}");
                SourceError::new(index.span.clone(), message)
            })
        };
        let on_stack = |stack| match name.text {
            "push" => Ok(DataOp::Push { stack, symbol: operand("symbol")? }),
            "pop" => Ok(DataOp::Pop { stack, symbol: operand("symbol")? }),
            _ => Ok(DataOp::IsEmpty { stack }),
        };
        Ok(match (&self.data_type, name.text, index) {
            (Counter { .. }, "inc", None) => DataOp::Push { stack: 0, symbol: 0 },
            (Counter { .. }, "dec", None) => DataOp::Pop { stack: 0, symbol: 0 },
            (Counter { weak: false, .. }, "is_zero", None) => DataOp::IsEmpty { stack: 0 },
            (Stack { .. }, "push" | "pop" | "is_empty", None) => on_stack(0)?,
            (&MultiStack { stacks, .. }, "push" | "pop" | "is_empty", Some(index)) => {
                on_stack(within(index, 1, stacks, "stack")? - 1)?
            }
            (&(Counter { order: top @ 2.., .. } | Stack { order: top @ 2.., .. }), _, Some(k)) => {
                let order = within(k, 2, top, "order")?;
                let is_weak = matches!(self.data_type, Counter { weak: true, .. });
                match name.text {
                    "copy" => DataOp::Copy { order },
                    "drop" => DataOp::Drop { order },
                    "is_empty" if !is_weak => DataOp::HasNoElement { order },
                    _ => return Err(self.lacks(name, index)),
                }
            }
            (DataType::Net(_), "fire", None) => DataOp::Fire { transition: operand("transition")? },
            (DataType::Custom(custom), "fire", None) => {
                let known = || custom.operations().iter().map(String::as_str);
                let wanted =
                    written_operand.ok_or_else(|| name.error("`fire` needs an operation"))?;
                let unknown = || {
                    wanted
                        .error(format!("`{}` has no operation `{}`", custom.name(), wanted.text))
                        .suggesting(wanted.text, known())
                };
                DataOp::Custom {
                    operation: known()
                        .position(|known| known == wanted.text)
                        .ok_or_else(unknown)?,
                }
            }
            (LossyChannel { .. }, "send", None) => DataOp::Send { symbol: operand("symbol")? },
            (LossyChannel { .. }, "recv", None) => DataOp::Receive { symbol: operand("symbol")? },
            _ => return Err(self.lacks(name, index)),
        })
    }

    fn lacks(&self, name: Token, index: Option<&Expression>) -> SourceError {
        const STACK: &str = "`push a;` `pop a;` `is_empty;`";
        const HIGHER: &str = " `copy[k];` `drop[k];` `is_empty[k];`";
        let (kind, order, basic, higher) = match self.data_type {
            DataType::Counter { order, weak: true } => {
                ("weak counter", order, "`inc;` `dec;`", " `copy[k];` `drop[k];`")
            }
            DataType::Counter { order, .. } => {
                ("counter", order, "`inc;` `dec;` `is_zero;`", HIGHER)
            }
            DataType::Stack { order, .. } => ("stack", order, STACK, HIGHER),
            DataType::MultiStack { .. } => {
                ("multi-stack", 1, "`push[i] a;` `pop[i] a;` `is_empty[i];`", "")
            }
            DataType::Net(_) => ("net", 1, "`fire t;`", ""),
            DataType::Custom(_) => ("data type", 1, "`fire operation;`", ""),
            DataType::LossyChannel { .. } => ("lossy channel", 1, "`send a;` `recv a;`", ""),
        };
        let brackets = if index.is_some() { "[...]" } else { "" };
        name.error(format!("this {kind} has no operation `{}{brackets}`", name.text))
            .with_help(format!("it has {basic}{}", if order > 1 { higher } else { "" }))
    }
}

pub fn unknown_type(name: Token) -> SourceError {
    name.error(format!("unknown data type `{}`", name.text))
        .with_help(format!("the data types are {}", TYPES.join(", ")))
        .suggesting(name.text, TYPES)
}

/// The error for an operation in a process without a data type.
pub fn undeclared(operation: Token) -> SourceError {
    let declaration = match operation.text {
        "inc" | "dec" | "is_zero" => "counter;",
        "copy" | "drop" => "stack order 2(a, b);",
        "fire" => "net { ... }",
        "send" | "recv" => "lossy_channel(a, b);",
        _ => "stack(a, b);",
    };
    operation
        .error(format!("`{}` needs a data type, and this process has none", operation.text))
        .with_help(format!("declare one at the top of the process, as in `uses {declaration}`"))
}

fn net(places: &[PlaceTokens], transitions: &[Transition], names: Resolver) -> Result<Net> {
    let count = |tokens: &PlaceTokens, default: u64| {
        let Some(count) = &tokens.count else { return Ok(default) };
        let value = u64::try_from(names.constant(count)?).map_err(|_| {
            SourceError::new(count.span.clone(), "a number of tokens cannot be negative")
        })?;
        limits::NET_TOKENS.check(value, &count.span).map(|()| value)
    };
    let mut net = Net::default();
    let mut table = Table::default();
    for tokens in places {
        table.declare(tokens.place, ())?;
        net.places.push(NetPlace { name: tokens.place.text.into(), initial: count(tokens, 0)? });
    }
    let side = |arcs: &[PlaceTokens]| -> Result<Vec<(usize, u64)>> {
        let mut weights = BTreeMap::new();
        for arc in arcs {
            let weight = weights.entry(table.position(arc.place, "place")?).or_insert(0);
            *weight += count(arc, 1)?;
            limits::NET_TOKENS.check(*weight, &arc.place.span())?;
        }
        Ok(weights.into_iter().filter(|&(_, weight)| weight > 0).collect())
    };
    for Transition { name, takes, gives } in transitions {
        let (takes, gives) = (side(takes)?, side(gives)?);
        net.transitions.push(NetTransition { name: name.text.into(), takes, gives });
    }
    Ok(net)
}
