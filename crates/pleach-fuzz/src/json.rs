//! Gives any bytes to the JSON functions, as a blob and as a text. A document that they call sound
//! must survive the way to its other form and back.

use pleach::Connection;

use crate::FuzzOutcome;

/// `?1` is the document. Each of these may be refused.
const CALLS: [&str; 10] = [
    "SELECT json(?1), json_pretty(?1)",
    "SELECT ?1 ->> '$.a', ?1 ->> '$[0][#-1]', ?1 -> 1, jsonb_extract(?1, '$.a.b', '$[1]')",
    "SELECT json_type(?1, '$[0]'), json_array_length(?1), json_error_position(?1)",
    "SELECT json(jsonb_set(?1, '$.a.b', ?1, '$[0][0]', 'x', '$[#]', 1))",
    "SELECT json_set('{}', '$.a', ?1, '$.a.a', 1, '$.a[#]', 2)",
    "SELECT json_remove(?1, '$[0]', '$.a.a'), jsonb_array_insert(?1, '$[1]', ?1)",
    "SELECT json(jsonb_patch(?1, ?1)), json_patch('{\"a\":{}}', ?1), json_patch(?1, '{a:null}')",
    "SELECT jsonb_array(?1, ?1), jsonb_group_object('a', ?1)",
    "SELECT * FROM json_each(?1)",
    "SELECT * FROM json_tree(?1)",
];

const ROUND_TRIP: &str = "SELECT json_valid(json(?1)) AND json(jsonb(json(?1))) = json(?1)
                          WHERE json_valid(?1, 10)
                          UNION ALL SELECT true";

thread_local! {
    static CONNECTION: Connection =
        Connection::open_in_memory().expect("a database in memory always opens");
}

/// The input is accepted if every call takes it as a blob, or every call as a text.
pub fn run(input: &[u8]) -> FuzzOutcome {
    if input.is_empty() {
        return FuzzOutcome::Accepted;
    }
    CONNECTION.with(|connection| {
        let [as_blob, as_text] = ["?1", "CAST(?1 AS TEXT)"].map(|document| {
            let mut outcome = FuzzOutcome::Accepted;
            for sql in CALLS {
                outcome.note(read_all(connection, &sql.replace("?1", document), input));
            }
            outcome
        });
        assert_eq!(connection.query_row(ROUND_TRIP, [input], |row| row.get(0)), Ok(true));
        if as_text == FuzzOutcome::Accepted { as_text } else { as_blob }
    })
}

fn read_all(connection: &Connection, sql: &str, document: &[u8]) -> pleach::Result<()> {
    let mut statement = connection.prepare_cached(sql)?;
    let mut rows = statement.query([document])?;
    while rows.next()?.is_some() {}
    Ok(())
}
