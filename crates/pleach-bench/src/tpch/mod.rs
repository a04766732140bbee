//! TPC-H: the data and the query texts of the `tpchgen` crate.
//!
//! These are not audited TPC-H results, and cannot be compared with such.

mod hints;
mod queries;

use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator,
    PartSuppGenerator, RegionGenerator, SupplierGenerator,
};

use crate::analytics::{Suite, TableRows, spelt};
use hints::SqliteHint;

pub const SUITE: Suite = Suite {
    name: "tpch",
    title: "TPC-H",
    prefix: "q",
    queries: &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22],
    tables: include_str!("tables.sql"),
    indexes: include_str!("indexes.sql"),
    rows,
    text: queries::text,
    hint: |query, sql| SqliteHint::of(query).map(|hint| (hint.keywords(), hint.apply(sql))),
};

fn rows(scale: f64) -> Vec<TableRows> {
    vec![
        ("region", spelt(RegionGenerator::new(scale, 1, 1))),
        ("nation", spelt(NationGenerator::new(scale, 1, 1))),
        ("part", spelt(PartGenerator::new(scale, 1, 1))),
        ("supplier", spelt(SupplierGenerator::new(scale, 1, 1))),
        ("partsupp", spelt(PartSuppGenerator::new(scale, 1, 1))),
        ("customer", spelt(CustomerGenerator::new(scale, 1, 1))),
        ("orders", spelt(OrderGenerator::new(scale, 1, 1))),
        ("lineitem", spelt(LineItemGenerator::new(scale, 1, 1))),
    ]
}
