//! Expressions. Each function lowers one node, whose operands are leaves or placeholders.

use sqlparser::ast as foreign;

use super::{Lowering, Operand, first_index, last_index};
use crate::ast::{
    BinaryOp, CaseBranch, ColumnRef, Expr, FunctionCall, InSet, LikeOp, Literal, UnaryOp,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::literal::{self, Sign};
use crate::parser::input::invalid;
use crate::parser::vocabulary::{is_plain_name, is_term};
use crate::scanner::Kind;

#[derive(Clone, Copy)]
enum Connective {
    And,
    Or,
}

impl Lowering<'_> {
    pub fn expr(self, tree: foreign::Expr) -> Result<Expr> {
        let Operand { expr, height } = self.operand(tree)?;
        self.count_height(height);
        Ok(expr)
    }

    pub(super) fn optional(self, tree: Option<foreign::Expr>) -> Result<Option<Expr>> {
        tree.map(|tree| self.expr(tree)).transpose()
    }

    fn boxed(self, tree: foreign::Expr) -> Result<Box<Expr>> {
        self.expr(tree).map(Box::new)
    }

    /// What `sqlparser` leaves in the place of an expression: a hook's answer, and any dots or `COLLATE` that
    /// it read right after that.
    fn operand(self, tree: foreign::Expr) -> Result<Operand> {
        let first = first_index(&tree);
        match tree {
            foreign::Expr::Value(value)
                if matches!(value.value, foreign::Value::Placeholder(_)) =>
            {
                let operand = self.lowered.operands.borrow_mut().remove(&first);
                operand.map_or_else(|| self.refuse(first), Ok)
            }
            foreign::Expr::Value(_) => self.term(first).map(Operand::leaf),
            foreign::Expr::Identifier(ident) => {
                let reference = ColumnRef { schema: None, table: None, column: self.name(ident)? };
                Ok(Operand::leaf(Expr::Column(Box::new(reference))))
            }
            foreign::Expr::CompoundIdentifier(parts) => {
                let mut names = self.dotted(first, parts, 3, Self::name)?;
                let column = names.remove(names.len() - 1);
                let reference = ColumnRef { column, table: names.pop(), schema: names.pop() };
                Ok(Operand::leaf(Expr::Column(Box::new(reference))))
            }
            foreign::Expr::Collate { expr, collation } => {
                let operand = self.node(|| self.collate(*expr, collation))?;
                self.check_height(&operand, first).map(|()| operand)
            }
            foreign::Expr::CompoundFieldAccess { root, access_chain: _ } => {
                // A name may have a dot after it, and the fault is then in what follows the dot.
                let is_name = matches!(*root, foreign::Expr::Identifier(_));
                self.refuse(last_index(&*root) + 1 + usize::from(is_name))
            }
            _ => self.refuse(first),
        }
    }

    /// The token at an index as a literal, or as a call for the current time.
    pub fn term(self, index: usize) -> Result<Expr> {
        let lexeme = self.input.lexeme(index);
        if lexeme.kind == Kind::Number {
            return self.number(index, Sign::Positive);
        }
        if !is_term(lexeme.kind) {
            return self.refuse(index);
        }
        Ok(match literal::value(lexeme.kind, self.input.source(lexeme.span)) {
            Some(value) => Expr::Literal(value),
            None => {
                Expr::Function(Box::new(FunctionCall::plain(self.input.name(index), Vec::new())))
            }
        })
    }

    pub fn number(self, index: usize, sign: Sign) -> Result<Expr> {
        let span = self.input.lexeme(index).span;
        let token = self.input.source(span);
        let number = literal::number(token, sign).ok_or_else(|| {
            let minus = if sign == Sign::Negative { "-" } else { "" };
            invalid(span.start, format!("hex literal too big: {minus}{token}"))
        })?;
        Ok(Expr::Literal(number.into()))
    }

    /// An operand that opens with a keyword, a sign or a parenthesis, whose token has the index `first`.
    pub fn construct(self, tree: foreign::Expr, first: usize) -> Result<Operand> {
        match tree {
            foreign::Expr::Tuple(mut items) if items.len() == 1 => self.operand(items.remove(0)),
            tree => self.node(|| self.construct_node(tree, first)),
        }
    }

    fn construct_node(self, tree: foreign::Expr, first: usize) -> Result<Expr> {
        Ok(match tree {
            foreign::Expr::Tuple(items) => Expr::Row(self.each(items, Self::expr)?),
            foreign::Expr::Subquery(query) => Expr::Subquery(self.query(query)?),
            foreign::Expr::Exists { subquery, negated: false } => {
                Expr::Exists(self.query(subquery)?)
            }
            foreign::Expr::UnaryOp { op, expr } => {
                let op = match op {
                    foreign::UnaryOperator::Not => UnaryOp::Not,
                    foreign::UnaryOperator::Minus => UnaryOp::Negate,
                    foreign::UnaryOperator::Plus => UnaryOp::Plus,
                    foreign::UnaryOperator::BitwiseNot => UnaryOp::BitNot,
                    _ => return self.refuse(first),
                };
                Expr::Unary { op, operand: self.boxed(*expr)? }
            }
            foreign::Expr::Cast {
                kind: foreign::CastKind::Cast,
                expr,
                data_type,
                format: None,
            } => Expr::Cast { operand: self.boxed(*expr)?, type_name: data_type.to_string() },
            foreign::Expr::Case {
                case_token: _,
                end_token: _,
                operand,
                conditions,
                else_result,
            } => Expr::Case {
                operand: operand.map(|operand| self.boxed(*operand)).transpose()?,
                branches: self.each(conditions, Self::case_branch)?,
                otherwise: else_result.map(|result| self.boxed(*result)).transpose()?,
            },
            _ => return self.refuse(first),
        })
    }

    fn case_branch(self, branch: foreign::CaseWhen) -> Result<CaseBranch> {
        let foreign::CaseWhen { condition, result } = branch;
        Ok(CaseBranch { when: self.expr(condition)?, then: self.expr(result)? })
    }

    /// An operator with its operands. Its token, after any `NOT`, has the index `operator`.
    pub fn operation(self, tree: foreign::Expr, operator: usize) -> Result<Operand> {
        use foreign::BinaryOperator::{And, Or};
        match tree {
            foreign::Expr::BinaryOp { left, op: op @ (And | Or), right } => {
                let connective = if op == And { Connective::And } else { Connective::Or };
                Ok(chain(connective, self.operand(*left)?, self.operand(*right)?))
            }
            tree => self.node(|| self.operation_node(tree, operator)),
        }
    }

    fn operation_node(self, tree: foreign::Expr, operator: usize) -> Result<Expr> {
        let written = self.input.kind(operator);
        let binary = |op, left: Box<_>, right: Box<_>| {
            Ok(Expr::Binary { op, left: self.boxed(*left)?, right: self.boxed(*right)? })
        };
        match tree {
            foreign::Expr::BinaryOp { left, op, right } if let Some(op) = binary_operator(&op) => {
                binary(op, left, right)
            }
            foreign::Expr::IsDistinctFrom(left, right) => binary(BinaryOp::IsNot, left, right),
            foreign::Expr::IsNotDistinctFrom(left, right) => binary(BinaryOp::Is, left, right),
            foreign::Expr::IsNotNull(operand) => Ok(Expr::Binary {
                op: if written == Keyword::Isnull.into() { BinaryOp::Is } else { BinaryOp::IsNot },
                left: self.boxed(*operand)?,
                right: Box::new(Expr::Literal(Literal::Null)),
            }),
            foreign::Expr::Between { expr, negated, low, high } => Ok(Expr::Between {
                negated,
                operand: self.boxed(*expr)?,
                low: self.boxed(*low)?,
                high: self.boxed(*high)?,
            }),
            foreign::Expr::Like { negated, any: false, expr, pattern, escape_char } => {
                Ok(Expr::Like {
                    negated,
                    op: like_operator(written),
                    operand: self.boxed(*expr)?,
                    pattern: self.boxed(*pattern)?,
                    escape: escape_char.map(|escape| self.boxed(*escape)).transpose()?,
                })
            }
            foreign::Expr::In { expr, target, negated, global: false } => Ok(Expr::In {
                negated,
                operand: self.boxed(*expr)?,
                set: self.in_set(target, operator)?,
            }),
            foreign::Expr::Collate { expr, collation } => self.collate(*expr, collation),
            _ => self.refuse(operator),
        }
    }

    fn collate(self, operand: foreign::Expr, collation: foreign::ObjectName) -> Result<Expr> {
        let index = first_index(&collation);
        if !is_plain_name(self.input.kind(index)) {
            return self.refuse(index);
        }
        let operand = self.boxed(operand)?;
        Ok(Expr::Collate { operand, collation: Box::new(self.simple_name(collation)?) })
    }

    fn in_set(self, target: foreign::InTarget, operator: usize) -> Result<InSet> {
        Ok(match target {
            foreign::InTarget::Subquery(query) => InSet::Query(self.query(query)?),
            foreign::InTarget::List(items) => {
                let mut items = self.each(items, Self::expr)?;
                let is_alone = items.len() == 1;
                match items.pop_if(|item| is_alone && matches!(item, Expr::Subquery(_))) {
                    Some(Expr::Subquery(query)) => InSet::Query(query),
                    _ => InSet::List(items),
                }
            }
            foreign::InTarget::Table { name, args } => {
                let open = last_index(&name) + 1;
                InSet::Table {
                    name: Box::new(self.qualified_name(name)?),
                    arguments: args.map(|args| self.arguments(args, open)).transpose()?,
                }
            }
            foreign::InTarget::Unnest(_) => return self.refuse(operator + 1),
        })
    }
}

fn binary_operator(op: &foreign::BinaryOperator) -> Option<BinaryOp> {
    use foreign::BinaryOperator as Foreign;
    Some(match op {
        Foreign::Eq => BinaryOp::Eq,
        Foreign::NotEq => BinaryOp::NotEq,
        Foreign::Lt => BinaryOp::Lt,
        Foreign::LtEq => BinaryOp::LtEq,
        Foreign::Gt => BinaryOp::Gt,
        Foreign::GtEq => BinaryOp::GtEq,
        Foreign::Is => BinaryOp::Is,
        Foreign::IsNot => BinaryOp::IsNot,
        Foreign::Plus => BinaryOp::Add,
        Foreign::Minus => BinaryOp::Subtract,
        Foreign::Multiply => BinaryOp::Multiply,
        Foreign::Divide => BinaryOp::Divide,
        Foreign::Modulo => BinaryOp::Remainder,
        Foreign::StringConcat => BinaryOp::Concat,
        Foreign::BitwiseAnd => BinaryOp::BitAnd,
        Foreign::BitwiseOr => BinaryOp::BitOr,
        Foreign::PGBitwiseShiftLeft => BinaryOp::ShiftLeft,
        Foreign::PGBitwiseShiftRight => BinaryOp::ShiftRight,
        Foreign::Arrow => BinaryOp::ExtractJson,
        Foreign::LongArrow => BinaryOp::ExtractValue,
        _ => return None,
    })
}

fn like_operator(written: Kind) -> LikeOp {
    match written {
        Kind::Keyword(Keyword::Glob) => LikeOp::Glob,
        Kind::Keyword(Keyword::Regexp) => LikeOp::Regexp,
        Kind::Keyword(Keyword::Match) => LikeOp::Match,
        _ => LikeOp::Like,
    }
}

/// Joins two operands, taking in the terms of either that is a chain of the same connective.
fn chain(connective: Connective, left: Operand, right: Operand) -> Operand {
    let mut terms = Vec::new();
    let mut height = 0;
    for operand in [left, right] {
        match (connective, operand.expr) {
            (Connective::And, Expr::And(inner)) | (Connective::Or, Expr::Or(inner)) => {
                height = height.max(operand.height);
                if terms.is_empty() { terms = inner } else { terms.extend(inner) }
            }
            (_, term) => {
                height = height.max(operand.height + 1);
                terms.push(term);
            }
        }
    }
    let expr = match connective {
        Connective::And => Expr::And(terms),
        Connective::Or => Expr::Or(terms),
    };
    Operand { expr, height }
}
