//! The Star Schema Benchmark of O'Neil, O'Neil and Chen: one wide table of facts, and four dimensions.
//!
//! Its rows are derived from those of TPC-H at the same scale, so it has five times the customers and suppliers
//! that the benchmark's own generator makes. Money is in cents, and discounts and taxes in percent.

mod queries;

use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator,
    RegionGenerator, SupplierGenerator,
};

use crate::analytics::{Suite, TableRows, spelt};

pub const SUITE: Suite = Suite {
    name: "ssb",
    title: "SSB",
    prefix: "s",
    queries: &[11, 12, 13, 21, 22, 23, 31, 32, 33, 34, 41, 42, 43],
    tables: include_str!("tables.sql"),
    indexes: include_str!("indexes.sql"),
    rows,
    text: |query, _, _, random| queries::text(query, random),
    hint: |_, _| None,
};

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const CITIES_IN_A_NATION: i64 = 10;
const BRANDS_IN_A_CATEGORY: i64 = 40;

/// The name of each nation, with that of its region, by the nation's key.
fn nations() -> Vec<(&'static str, &'static str)> {
    let regions: Vec<_> = RegionGenerator::new(1.0, 1, 1).into_iter().map(|it| it.r_name).collect();
    NationGenerator::new(1.0, 1, 1)
        .into_iter()
        .map(|it| (it.n_name, regions[it.n_regionkey as usize]))
        .collect()
}

/// The first nine letters of the nation, and a digit.
fn city(nation: &str, number: i64) -> String {
    format!("{nation:9.9}{}", number % CITIES_IN_A_NATION)
}

fn rows(scale: f64) -> Vec<TableRows> {
    let nations = nations();
    let place = move |key: i64, nation: i64| {
        let (nation, region) = nations[nation as usize];
        format!("{}|{nation}|{region}", city(nation, key))
    };
    let customers = CustomerGenerator::new(scale, 1, 1).into_iter().map({
        let place = place.clone();
        move |it| {
            let place = place(it.c_custkey, it.c_nationkey);
            format!(
                "{}|{}|{}|{place}|{}|{}|",
                it.c_custkey, it.c_name, it.c_address, it.c_phone, it.c_mktsegment
            )
        }
    });
    let suppliers = SupplierGenerator::new(scale, 1, 1).into_iter().map(move |it| {
        let place = place(it.s_suppkey, it.s_nationkey);
        format!("{}|{}|{}|{place}|{}|", it.s_suppkey, it.s_name, it.s_address, it.s_phone)
    });
    let parts = PartGenerator::new(scale, 1, 1).into_iter().map(|it| {
        let (category, name) =
            (it.p_brand.to_string().replace("Brand", "MFGR"), it.p_name.to_string());
        let (colour, name) = name.split_once(' ').unwrap_or_default();
        let classes = format!(
            "{category:.6}|{category}|{category}{}",
            it.p_partkey % BRANDS_IN_A_CATEGORY + 1
        );
        format!(
            "{}|{name}|{classes}|{colour}|{}|{}|{}|",
            it.p_partkey, it.p_type, it.p_size, it.p_container
        )
    });
    vec![
        ("dates", spelt((1992..=1998).flat_map(days_of))),
        ("part", spelt(parts)),
        ("supplier", spelt(suppliers)),
        ("customer", spelt(customers)),
        ("lineorder", spelt(line_orders(scale))),
    ]
}

fn days_of(year: usize) -> impl Iterator<Item = String> {
    let lengths =
        [31, if year.is_multiple_of(4) { 29 } else { 28 }, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let days =
        (1..).zip(lengths).flat_map(|(month, length)| (1..=length).map(move |day| (month, day)));
    days.zip(1..).map(move |((month, day), in_year): ((usize, u32), u32)| {
        let (name, week) = (MONTHS[month - 1], in_year / 7 + 1);
        format!("{year}{month:02}{day:02}|{name}|{year}|{year}{month:02}|{name}{year}|{day}|{in_year}|{week}|")
    })
}

/// Each line item beside its order. Both come in the order of the orders' keys.
fn line_orders(scale: f64) -> impl Iterator<Item = String> {
    let mut orders = OrderGenerator::new(scale, 1, 1).into_iter().peekable();
    LineItemGenerator::new(scale, 1, 1).into_iter().map_while(move |item| {
        orders.next_if(|order| order.o_orderkey < item.l_orderkey);
        let order = orders.peek()?;
        let [ordered, committed] =
            [order.o_orderdate, item.l_commitdate].map(|it| it.to_string().replace('-', ""));
        let (price, discount) = (item.l_extendedprice.0, item.l_discount.0);
        let keys = [
            item.l_orderkey,
            item.l_linenumber.into(),
            order.o_custkey,
            item.l_partkey,
            item.l_suppkey,
        ];
        let amounts = [
            order.o_shippriority.into(),
            item.l_quantity,
            price,
            order.o_totalprice.0,
            discount,
            price * (100 - discount) / 100,
            price / item.l_quantity * 6 / 10,
            item.l_tax.0,
        ];
        let [keys, amounts] = [&keys[..], &amounts]
            .map(|it| it.iter().map(i64::to_string).collect::<Vec<_>>().join("|"));
        Some(format!(
            "{keys}|{ordered}|{}|{amounts}|{committed}|{}|",
            order.o_orderpriority, item.l_shipmode
        ))
    })
}
