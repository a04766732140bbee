//! Materialized views: as a source of rows, as something to maintain, and as a way to answer a query.

use std::sync::Arc;

use pleach_catalog::View;
use pleach_sql::ast;

use super::scope::FromSource;
use super::{Binder, Request};
use crate::Result;
use crate::logical::{Bound, Relation};
use crate::materialized::{
    Candidate, MaterializedView, StoredColumn, ViewLayout, alternatives, check_clauses,
};

impl<'a> Request<'a> {
    /// The view need not be in the schema yet. What cannot be maintained is refused.
    pub fn materialized_view(self, view: &'a Arc<View>) -> Result<MaterializedView> {
        check_clauses(view, self.namespace.schema())?;
        let mut columns = Vec::new();
        let Bound { body, mut definitions, .. } = self.bind(|binder| {
            let query = binder.view(view)?;
            let (relation, source) = binder.derived(query, None);
            columns = stored_columns(&source);
            Ok((relation, Vec::new(), Vec::new()))
        })?;
        let layout = ViewLayout::new(body.relation, columns, &mut definitions)?;
        // The layout may have several copies of an expression.
        definitions.subqueries.iter_mut().for_each(|subquery| subquery.shared = true);
        Ok(MaterializedView { definition: Arc::clone(view), layout, definitions })
    }

    /// As [`Request::query`], with the [alternatives](Bound::alternatives) that materialized views offer.
    /// An authorizer would not be asked about those, so under one there are none. Nor are there beside a
    /// read of the past.
    pub fn query_with_alternatives(self, query: &'a ast::Query) -> Result<Bound> {
        let mut bound = self.query(query)?;
        if !self.authority.is_present() && self.namespace.points_in_time().is_empty() {
            let candidates = self.candidates(&bound);
            if !candidates.is_empty() {
                bound.alternatives = alternatives(&bound, candidates);
            }
        }
        Ok(bound)
    }

    /// A view that this connection cannot bind, for lack of a function, is passed over.
    fn candidates(self, bound: &Bound) -> Vec<Candidate> {
        let (schema, request) = (self.namespace.schema(), Request::new(self.namespace));
        let mut views: Vec<&Arc<View>> = Vec::new();
        for view in bound.definitions.tables.iter().flat_map(|it| schema.views_over(&it.table)) {
            if !views.iter().any(|known| Arc::ptr_eq(known, view)) {
                views.push(view);
            }
        }
        let candidate = |definition: &'a Arc<View>| {
            let view = request.materialized_view(definition).ok()?;
            let is_read = |tree| bound.definitions.tables.iter().any(|it| it.table.tree == tree);
            view.layout.sources.iter().all(|it| is_read(it.table.tree)).then_some(())?;
            let table = view.layout.rows.find(definition, schema).ok()?;
            let rows = request.bind(|binder| {
                let (scan, _) = binder.table(table, &ast::Name::new(&*definition.name), None)?;
                Ok((scan, Vec::new(), Vec::new()))
            });
            Some(Candidate { view, rows: rows.ok()?.definitions.tables.pop()? })
        };
        views.into_iter().filter_map(candidate).collect()
    }
}

impl<'a> Binder<'a> {
    /// The stored rows of `view` in the place of its query, which has been bound as `relation` and `source`.
    pub(super) fn stored_rows(
        &mut self,
        view: &View,
        (relation, source): (Relation, &FromSource<'a>),
        written: &ast::NamedTable,
    ) -> Result<Relation> {
        let layout = ViewLayout::new(relation, stored_columns(source), &mut self.definitions)?;
        let table = layout.rows.find(view, self.namespace.schema())?;
        let alias = written.alias.as_ref().unwrap_or(&written.name.name);
        let (scan, stored) = self.table(table, alias, written.index_hint.as_ref())?;
        let ids = |source: &FromSource| {
            Vec::from_iter(source.columns.iter().filter_map(|it| it.value.expr.as_column()))
        };
        let shown = ids(source).into_iter().zip(ids(&stored)).map(|(own, it)| (own, it.into()));
        Ok(scan.filter(layout.shown_rows(&ids(&stored))).compute(shown.collect()))
    }
}

fn stored_columns(source: &FromSource) -> Vec<StoredColumn> {
    let columns = source.columns.iter().map(|it| StoredColumn {
        name: it.name.to_string(),
        affinity: it.value.affinity,
        collation: it.value.collation(),
        value: it.value.expr.clone(),
    });
    columns.collect()
}
