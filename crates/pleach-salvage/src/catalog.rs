//! Builds a schema from the rows of `sqlite_schema` that can still be read.

use std::collections::HashSet;
use std::convert::Infallible;

use pleach_access::table::schema_rows;
use pleach_catalog::{DatabaseId, Schema, SchemaEntry, kind_name};
use pleach_transaction::salvage::{Condition, Salvage};
use pleach_tree::TreeId;

pub(crate) struct Catalog {
    pub schema: Schema,
    /// The trees whose purpose is known, also those of indexes whose table is lost.
    trees: HashSet<TreeId>,
    is_whole: bool,
}

impl Catalog {
    /// A row that fails its checksum is used if it can still be parsed: a definition with one wrong
    /// letter is of more use than none.
    pub fn read(salvage: &Salvage, losses: &mut Vec<String>) -> Catalog {
        let tree = salvage.tree(TreeId::CATALOG);
        let (schema, trees) = (Schema::default(), HashSet::from([TreeId::CATALOG]));
        let mut catalog = Catalog { schema, trees, is_whole: tree.is_whole() };
        let mut is_harmed = false;
        let Ok(vanished) = tree.entries(|found| {
            is_harmed |= found.condition == Condition::Harmed;
            match found.value.and_then(|record| schema_rows::decode(found.key, record).ok()) {
                Some(entry) => catalog.add(entry, losses),
                None => catalog.is_whole = false,
            }
            Ok::<_, Infallible>(())
        });
        catalog.is_whole &= vanished == 0;
        if is_harmed {
            losses.push("sqlite_schema fails its checksum: check the definitions".to_owned());
        } else if !catalog.is_whole && (tree.missing() != Some(0) || tree.is_whole()) {
            losses.push("sqlite_schema is damaged: definitions may be missing".to_owned());
        }
        catalog
    }

    fn add(&mut self, entry: SchemaEntry, losses: &mut Vec<String>) {
        let (kind, name, tree) = (entry.kind, entry.name.clone(), entry.tree.map(TreeId));
        let added = self.schema.add(DatabaseId::MAIN, entry);
        if added.is_ok() || kind != pleach_sql::ast::ObjectKind::Table {
            self.trees.extend(tree);
        }
        if let Err(error) = added {
            self.is_whole = false;
            losses.push(format!("{} {name} is left out: {}", kind_name(kind), error.message));
        }
    }

    /// Whether `id` may be a table whose definition is lost, and not one that was dropped.
    pub fn misses(&self, salvage: &Salvage, id: TreeId) -> bool {
        let was_dropped = self.is_whole && salvage.may_have_ended_before(id, TreeId::CATALOG);
        !self.trees.contains(&id) && !was_dropped
    }
}
