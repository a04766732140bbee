//! An ordinary program. It compiles and prints the same with `use rusqlite as sqlite`.

use pleach as sqlite;

mod program;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    program::run(&mut std::io::stdout())
}
