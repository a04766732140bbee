//! The 13 queries of the Star Schema Benchmark, in four flights, with random parameters of the specified selectivity.

use fastrand::Rng;

use super::{BRANDS_IN_A_CATEGORY, CITIES_IN_A_NATION, MONTHS, city, nations};

const JOINS: [(&str, &str); 4] = [
    ("customer", "lo_custkey = c_custkey"),
    ("supplier", "lo_suppkey = s_suppkey"),
    ("part", "lo_partkey = p_partkey"),
    ("dates", "lo_orderdate = d_datekey"),
];

/// The tens of `query` are its flight.
pub fn text(query: i32, random: &mut Rng) -> String {
    let (keys, filter) = keys_and_filter(query, random);
    let (measure, tables, order): (_, &[_], _) = match query / 10 {
        1 => ("lo_extendedprice * lo_discount", &["dates"], ""),
        2 => ("lo_revenue", &["supplier", "part", "dates"], keys),
        3 => ("lo_revenue", &["customer", "supplier", "dates"], "d_year, amount DESC"),
        _ => ("lo_revenue - lo_supplycost", &["customer", "supplier", "part", "dates"], keys),
    };
    let joins: Vec<&str> =
        JOINS.iter().filter(|(table, _)| tables.contains(table)).map(|it| it.1).collect();
    let rows =
        format!("FROM lineorder, {} WHERE {} AND {filter}", tables.join(", "), joins.join(" AND "));
    match keys {
        "" => format!("SELECT sum({measure}) {rows}"),
        _ => format!(
            "SELECT {keys}, sum({measure}) AS amount {rows} GROUP BY {keys} ORDER BY {order}"
        ),
    }
}

fn keys_and_filter(query: i32, random: &mut Rng) -> (&'static str, String) {
    let nations = nations();
    let (nation, region) = nations[random.usize(..nations.len())];
    let (year, month) = (random.u32(1993..=1997), random.usize(..MONTHS.len()));
    let (first_city, maker) = (random.i64(0..CITIES_IN_A_NATION), random.u32(1..=4));
    let cities = format!("('{}', '{}')", city(nation, first_city), city(nation, first_city + 4));
    let category = format!("MFGR#{maker}{}", random.u32(1..=5));
    let brands = format!("{category}{}", random.i64(1..BRANDS_IN_A_CATEGORY / 10));
    let discount = random.u32(1..=7);
    let discounts = format!("lo_discount BETWEEN {discount} AND {}", discount + 2);
    let in_cities = format!("c_city IN {cities} AND s_city IN {cities}");
    let in_region = format!("c_region = '{region}' AND s_region = '{region}'");
    let (six_years, makers) = (
        "d_year BETWEEN 1992 AND 1997",
        format!("p_mfgr IN ('MFGR#{maker}', 'MFGR#{}')", maker + 1),
    );
    let two_years = format!("d_year IN ({year}, {})", year + 1);
    let (by_brand, by_city) = ("d_year, p_brand1", "c_city, s_city, d_year");
    match query {
        11 => ("", format!("d_year = {year} AND {discounts} AND lo_quantity < 25")),
        12 => (
            "",
            format!(
                "d_yearmonthnum = {year}{:02} AND {discounts} AND lo_quantity BETWEEN 26 AND 35",
                month + 1
            ),
        ),
        13 => (
            "",
            format!(
                "d_weeknuminyear = {} AND d_year = {year} AND {discounts} AND lo_quantity BETWEEN 26 AND 35",
                4 * month + 2
            ),
        ),
        21 => (by_brand, format!("p_category = '{category}' AND s_region = '{region}'")),
        22 => (
            by_brand,
            format!("p_brand1 BETWEEN '{brands}1' AND '{brands}8' AND s_region = '{region}'"),
        ),
        23 => (by_brand, format!("p_brand1 = '{brands}9' AND s_region = '{region}'")),
        31 => ("c_nation, s_nation, d_year", format!("{in_region} AND {six_years}")),
        32 => (by_city, format!("c_nation = '{nation}' AND s_nation = '{nation}' AND {six_years}")),
        33 => (by_city, format!("{in_cities} AND {six_years}")),
        34 => (by_city, format!("{in_cities} AND d_yearmonth = '{}{year}'", MONTHS[month])),
        41 => ("d_year, c_nation", format!("{in_region} AND {makers}")),
        42 => ("d_year, s_nation, p_category", format!("{in_region} AND {two_years} AND {makers}")),
        _ => (
            "d_year, s_city, p_brand1",
            format!(
                "c_region = '{region}' AND s_nation = '{nation}' AND {two_years} AND p_category = '{category}'"
            ),
        ),
    }
}
