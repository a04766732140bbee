//! `fts3tokenize`: the tokens that one of FTS3's tokenizers makes of the text in `input = ...`.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_access::virtual_table::{
    CompareOp, Constraint, ConstraintOp, Declaration, IndexChoice, IndexRequest, Module,
    ModuleHost, ModuleKind, Position, ScanArgument, SnapshotReader, TableTraits, UsedConstraint,
    VirtualColumn, VirtualColumns, VirtualCursor, VirtualDefinition, VirtualTable,
};
use pleach_value::ValueRef;
use pleach_value::parse::until_nul;

use crate::definition::unquoted;
use crate::tokenizer::Tokenizer;

pub struct TokenModule;

struct TokenTable(Arc<Tokenizer>);

struct TokenCursor {
    tokenizer: Arc<Tokenizer>,
    columns: Vec<VirtualColumn>,
    text: Vec<u8>,
    place: usize,
    /// How many tokens it has given.
    given: i64,
}

impl Module for TokenModule {
    fn connect(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration> {
        let words: Vec<String> = definition.arguments.iter().map(|it| unquoted(it)).collect();
        let sql = "CREATE TABLE x(input, token, start, \"end\", position)";
        Ok(Declaration {
            columns: VirtualColumns::declared(
                (definition.database, &definition.name),
                sql,
                host.schema().collations(),
            )?,
            traits: TableTraits::default(),
            table: Box::new(TokenTable(Arc::new(Tokenizer::of_fts3(&words)?))),
        })
    }

    fn kind(&self) -> ModuleKind {
        ModuleKind::Eponymous
    }
}

impl VirtualTable for TokenTable {
    fn best_index(
        &self,
        _: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        let is_input = |it: &Constraint| {
            (it.column, it.op) == (Some(Position(0)), ConstraintOp::Compare(CompareOp::Eq))
        };
        Ok(request.constraints.iter().position(is_input).map(|input| IndexChoice {
            used: vec![UsedConstraint::exact(input)],
            ..IndexChoice::of_arguments(request, IndexChoice::ASSUMED_ROWS)
        }))
    }

    fn cursor(&self, _: &IndexChoice, columns: &[VirtualColumn]) -> Result<Box<dyn VirtualCursor>> {
        let (tokenizer, columns) = (Arc::clone(&self.0), columns.to_vec());
        Ok(Box::new(TokenCursor { tokenizer, columns, text: Vec::new(), place: 0, given: 0 }))
    }
}

impl SnapshotReader for TokenCursor {
    fn suspend(&mut self) {
        self.text = Vec::new();
    }
}

impl VirtualCursor for TokenCursor {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        (self.place, self.given) = (0, 0);
        self.text.clear();
        Ok(pleach_value::append(&mut self.text, &arguments[0].value().spelling())?)
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        let mut term = Vec::new();
        while out.len < most
            && out.size() < BATCH_BYTES
            && let Some(token) = self.tokenizer.next(&self.text, &mut self.place, &mut term)
        {
            for (column, values) in self.columns.iter().zip(&mut out.columns) {
                values.try_push(match column.map(|it| it.0) {
                    None => ValueRef::Integer(self.given + 1),
                    Some(0) => ValueRef::Text(until_nul(&self.text)),
                    Some(1) => ValueRef::Text(&term),
                    Some(2) => ValueRef::Integer(token.start as i64),
                    Some(3) => ValueRef::Integer(token.end as i64),
                    Some(_) => ValueRef::Integer(self.given),
                })?;
            }
            (out.len, self.given) = (out.len + 1, self.given + 1);
            term.clear();
        }
        Ok(())
    }
}
